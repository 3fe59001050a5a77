#include "pair.h"

#include <sys/stat.h>

uint8_t outputs[SIDES][MOST_BYTES];
_Atomic uint64_t calls_compared;

enum { HISTORY_LINES = 24 };
static char history[HISTORY_LINES][160];
static unsigned lines_noted;
static uint64_t sequence_seed, state;
static uint8_t text[2 * MOST_BYTES];

void run_sequences(const char *name, void (*sequence)(void), unsigned default_iterations) {
  const char *only = getenv("PENSTOCK_ONLY");
  if (only && strcmp(only, name) != 0) return;
  fprintf(stderr, "%s\n", name);
  uint64_t first = test_seed(), fixed = 1;
  for (size_t i = 0; i < sizeof text; i++) {
    uint64_t pick = random_below(&fixed, 200);
    text[i] = pick < 2 ? '\n' : pick < 8 ? '`' : (uint8_t)(1 + random_below(&fixed, 255));
  }
  uint64_t count = number_from_environment("PENSTOCK_ITERATIONS", default_iterations);
  for (uint64_t i = 0; i < count; i++) {
    state = sequence_seed = first + i;
    lines_noted = 0;
    sequence();
  }
  printf("%llu calls compared\n", (unsigned long long)calls_compared);
  calls_compared = 0;
}

uint64_t below(uint64_t bound) { return random_below(&state, bound); }

bool one_in(uint64_t count) { return below(count) == 0; }

size_t some_length(void) {
  switch (below(8)) {
    case 0: return below(MOST_BYTES);
    case 1: return 4096 * (1 + below(5)) - 1 + below(3);
    case 2:
    case 3: return below(9000);
    default: return below(200);
  }
}

const uint8_t *some_bytes(void) { return text + below(MOST_BYTES); }

void note(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(history[lines_noted++ % HISTORY_LINES], sizeof history[0], format, arguments);
  va_end(arguments);
}

void expect_same(const char *what, long long stock, long long ours) {
  if (stock == ours) return;
  unsigned first = lines_noted > HISTORY_LINES ? lines_noted - HISTORY_LINES : 0;
  for (unsigned i = first; i < lines_noted; i++)
    fprintf(stderr, "  %s\n", history[i % HISTORY_LINES]);
  fprintf(stderr, "%s: stock has %lld, Penstock %lld; PENSTOCK_SEED=%llu\n", what, stock, ours,
          (unsigned long long)sequence_seed);
  abort();
}

void expect_same_bytes(const char *what, const void *stock, const void *ours, size_t length) {
  if (length == 0 || memcmp(stock, ours, length) == 0) return;
  const uint8_t *left = stock, *right = ours;
  size_t at = 0;
  while (left[at] == right[at]) at++;
  note("byte %zu of %zu differs", at, length);
  expect_same(what, left[at], right[at]);
}

void expect_same_files(int stock, int ours) {
  expect_same("has a file", stock >= 0, ours >= 0);
  for (off_t at = 0; ours >= 0; at += MOST_BYTES) {
    ssize_t length = pread(ours, outputs[OUR_SIDE], MOST_BYTES, at);
    expect_same("file length", pread(stock, outputs[STOCK_SIDE], MOST_BYTES, at), length);
    CHECK(length >= 0);
    if (length == 0) break;
    expect_same_bytes("file", outputs[STOCK_SIDE], outputs[OUR_SIDE], (size_t)length);
  }
}

void expect_same_state(const pair *caches) {
  const IO_CACHE *stock = &caches->cache[STOCK_SIDE], *ours = &caches->cache[OUR_SIDE];
#define SAME(field) expect_same(#field, (long long)(stock->field), (long long)(ours->field))
#define SAME_INDEX(field) \
  expect_same(#field, stock->field - stock->buffer, ours->field - ours->buffer)
  SAME(type);
  SAME(error);
  SAME(pos_in_file);
  SAME(end_of_file);
  SAME(seek_not_done);
  SAME(disk_writes);
  SAME(buffer_length);
  SAME(read_length);
  SAME(alloced_buffer);
  SAME(myflags);
  SAME(file < 0);
  SAME(buffer == NULL);
  SAME(share == NULL);
  SAME(next_file_user == NULL);
  SAME(write_function == NULL);
  SAME(read_function == NULL);
  if (!ours->buffer) return;
  SAME_INDEX(request_pos);
  /* The server reads these in the other mode too: a binlog cache that is being read counts as
   * empty if my_b_write_tell is 0. */
  SAME_INDEX(write_buffer);
  SAME_INDEX(write_pos);
  SAME_INDEX(read_pos);
  if (ours->type == WRITE_CACHE) {
    SAME_INDEX(write_end);
    expect_same_bytes("pending", stock->buffer, ours->buffer,
                      (size_t)(ours->write_pos - ours->buffer));
  } else {
    SAME_INDEX(read_end);
    expect_same_bytes("window", stock->buffer, ours->buffer, my_b_get_bytes_in_buffer(ours));
  }
}

void make_files(int files[SIDES], size_t length) {
  for (int side = 0; side < SIDES; side++) files[side] = scratch_file();
  for (size_t piece; length > 0; length -= piece) {
    const uint8_t *bytes = some_bytes();
    piece = length < MOST_BYTES ? length : MOST_BYTES;
    for (int side = 0; side < SIDES; side++) CHECK_EQ(write(files[side], bytes, piece), piece);
  }
}

int side_read(int side, IO_CACHE *cache, uint8_t *to, size_t count) {
  bool slow = side == STOCK_SIDE && cache->read_end - cache->read_pos < (ptrdiff_t)count;
  return slow ? STOCK(_my_b_read)(cache, to, count) : my_b_read(cache, to, count);
}

int side_write(int side, IO_CACHE *cache, const uint8_t *from, size_t count) {
  bool slow = side == STOCK_SIDE && cache->write_end - cache->write_pos < (ptrdiff_t)count;
  return slow ? STOCK(_my_b_write)(cache, from, count) : my_b_write(cache, from, count);
}

int side_get(int side, IO_CACHE *cache) {
  bool slow = side == STOCK_SIDE && cache->read_pos == cache->read_end;
  return slow ? STOCK(_my_b_get)(cache) : my_b_get(cache);
}

size_t side_fill(int side, IO_CACHE *cache) {
  if (side == OUR_SIDE) return my_b_fill(cache);
  cache->read_pos = cache->read_end;
  return STOCK(_my_b_read)(cache, NULL, 0) ? 0 : my_b_bytes_in_cache(cache);
}

bool read_both(pair *caches, size_t count) {
  note("read %zu at %llu", count, (unsigned long long)my_b_tell(&caches->cache[OUR_SIDE]));
  bool whole = BOTH(caches, side_read(side, c, out, count)) == 0;
  long long delivered = whole ? (long long)count : BOTH(caches, c->error);
  if (delivered > 0)
    expect_same_bytes("read", outputs[STOCK_SIDE], outputs[OUR_SIDE], (size_t)delivered);
  return whole;
}
