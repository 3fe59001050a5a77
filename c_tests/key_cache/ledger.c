#include "ledger.h"

enum { MAX_BYTES = 64 * 1024 };

typedef struct {
  int fd;
  size_t length;
  unsigned char bytes[MAX_BYTES];
  /* Per byte: acknowledged but not yet known to be in the file; or not acknowledged at all. */
  bool unflushed[MAX_BYTES], in_doubt[MAX_BYTES];
} account;

static account accounts[2];
static unsigned char seen[MAX_BYTES];
static armed_rule *the_fault;
static int allowed_error, version;
static unsigned failures;

void ledger_open(armed_rule *fault, int error) {
  the_fault = fault;
  allowed_error = error;
  failures = 0;
  version = OLD;
  memset(accounts, 0, sizeof accounts);
  for (account *a = accounts; a < accounts + 2; a++) {
    a->fd = a == &accounts[VICTIM] ? file : other_file;
    a->length = LEDGER_START_BYTES;
    make_bytes(a->bytes, 0, a->length, OLD);
    CHECK_EQ(pwrite(a->fd, a->bytes, a->length, 0), a->length);
    CHECK_EQ(ftruncate(a->fd, (off_t)a->length), 0);
  }
}

static bool failed(enum ledger_file which, int error) {
  if (!error) return false;
  CHECK_EQ(error, allowed_error);
  CHECK_EQ(which, VICTIM);
  CHECK(host_fired(the_fault));
  failures++;
  return true;
}

static bool any_in_doubt(const account *a, size_t offset, size_t length) {
  return memchr(a->in_doubt + offset, true, length);
}

/* Compares the first `got` bytes of `seen`; the rest of `length` lie past the end of the file. */
static void compare(const account *a, size_t offset, size_t length, size_t got) {
  if (got == length && !memcmp(seen, a->bytes + offset, length)) return;
  for (size_t i = 0; i < length; i++) {
    bool right = a->in_doubt[offset + i] || (i < got && seen[i] == a->bytes[offset + i]);
    if (!right) fprintf(stderr, "byte %zu of descriptor %d is wrong\n", offset + i, a->fd);
    CHECK(right);
  }
}

static void check_in_file(account *a, size_t offset, size_t length) {
  ssize_t got = pread(a->fd, seen, length, (off_t)offset);
  CHECK(got >= 0);
  compare(a, offset, length, (size_t)got);
  memset(a->unflushed + offset, false, length);
}

static void check_all_in_files(void) {
  for (account *a = accounts; a < accounts + 2; a++) check_in_file(a, 0, a->length);
}

void ledger_read(enum ledger_file which, size_t offset, size_t length) {
  account *a = &accounts[which];
  int error = get(a->fd, offset, length, seen);
  if (error == FILE_TOO_SHORT && any_in_doubt(a, offset, length)) return;
  if (!failed(which, error)) compare(a, offset, length, length);
}

void ledger_write(enum ledger_file which, size_t offset, size_t length, bool defer) {
  account *a = &accounts[which];
  CHECK(offset <= a->length && offset + length <= MAX_BYTES && ++version < 255);
  make_bytes(a->bytes + offset, offset, length, version);
  if (offset + length > a->length) a->length = offset + length;
  bool refused = failed(which, (defer ? put : put_through)(a->fd, offset, length, version));
  memset(a->in_doubt + offset, refused, length);
  memset(a->unflushed + offset, true, length);
  if (!defer) check_in_file(a, offset, length);
}

void ledger_insert(enum ledger_file which, size_t offset, size_t length) {
  account *a = &accounts[which];
  if (any_in_doubt(a, offset, length)) return;
  if (key_cache_insert(cache, a->fd, offset, 3, a->bytes + offset, length))
    failed(which, reported_error());
}

void ledger_preload(enum ledger_file which, size_t offset, size_t length) {
  failed(which, preload(accounts[which].fd, offset, length));
}

void ledger_flush(enum ledger_file which, enum flush_type type) {
  account *a = &accounts[which];
  if (!failed(which, flush(a->fd, type))) check_in_file(a, 0, a->length);
  else if (type == FLUSH_RELEASE)
    for (size_t i = 0; i < a->length; i++) a->in_doubt[i] |= a->unflushed[i];
}

void ledger_checkpoint(bool sync) {
  if (!failed(VICTIM, checkpoint(sync))) check_all_in_files();
}

void ledger_resize(unsigned block_size, size_t memory, unsigned partitions) {
  KEY_CACHE_STATISTICS before = statistics();
  cache->param_partitions = 0;
  int blocks =
      partitions ? repartition(block_size, memory, partitions) : resize(block_size, memory);
  if (failed(VICTIM, blocks ? 0 : reported_error())) {
    CHECK_EQ(statistics().mem_size, before.mem_size);
    CHECK_EQ(statistics().block_size, before.block_size);
    CHECK_EQ(statistics().blocks_unused, before.blocks_unused);
  } else {
    CHECK_EQ(statistics().mem_size, memory);
    check_all_in_files();
  }
}

static void rewrite_what_is_in_doubt(account *a) {
  for (size_t start = 0, end; start < a->length; start = end + 1) {
    for (end = start; end < a->length && a->in_doubt[end]; end++) a->in_doubt[end] = false;
    if (end == start) continue;
    CHECK(!key_cache_write(cache, a->fd, NULL, start, 3, a->bytes + start, end - start, 0, 1));
  }
}

unsigned ledger_close(void) {
  rewrite_what_is_in_doubt(&accounts[VICTIM]);
  /* This flush may still report a failure in the background, but only this one. */
  ledger_flush(VICTIM, FLUSH_KEEP);
  allowed_error = 0;
  check_in_file(&accounts[VICTIM], 0, accounts[VICTIM].length);
  for (enum ledger_file which = VICTIM; which <= BYSTANDER; which++) {
    ledger_read(which, 0, accounts[which].length);
    ledger_flush(which, FLUSH_RELEASE);
    CHECK_EQ(file_length(accounts[which].fd), accounts[which].length);
  }
  CHECK_EQ(statistics().blocks_changed, 0);
  return failures;
}
