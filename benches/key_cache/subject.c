#include "subject.h"

#include <string.h>
#include <sys/mman.h>

#include "hyper_clock.h"
#include "stock.h"

/* The server's defaults. */
enum { DIVISION_LIMIT = 100, AGE_THRESHOLD = 300, FILE_HASH_SIZE = 512 };

#define FUNCTION(kind, function) (is_stock(kind) ? STOCK(function) : function)

static const char *const names[KINDS] = {
    [PENSTOCK] = "penstock",
    [STOCK_PLAIN] = "stock",
    [STOCK_SEGMENTED] = "stock, 64 segments",
    [HYPER_CLOCK] = "RocksDB HyperClockCache",
    [BARE_MEMCPY] = "bare memcpy",
    [BARE_PREAD] = "bare pread",
    [BARE_PWRITE] = "bare pwrite",
};

#define READER(name)                                                                         \
  static unsigned char *name(KEY_CACHE *handle, int fd, unsigned long long offset, int level, \
                             unsigned char *out, unsigned size, unsigned block_length,       \
                             int return_buffer)

/* The peers have no use for most of the key cache's arguments. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

READER(read_memory) { return memcpy(out, (char *)handle + offset, size); }

READER(read_file) { return pread(fd, out, size, (off_t)offset) == size ? out : NULL; }

static int write_file(KEY_CACHE *handle, int fd, void *dirty_map, unsigned long long offset,
                      int level, unsigned char *bytes, unsigned size, unsigned block_length,
                      int defer) {
  return pwrite(fd, bytes, size, (off_t)offset) != size;
}

#ifdef HAVE_ROCKSDB
READER(read_hyper_clock) { return hyper_clock_read(handle, fd, offset, out, size); }
#endif

bool subject_available(enum kind kind) {
#ifndef HAVE_ROCKSDB
  if (kind == HYPER_CLOCK) {
    bench_skip("RocksDB: librocksdb-dev was not installed at build time");
    return false;
  }
#endif
  return true;
}

/* Leaves `blocks` at 0 if the size is too small. */
static void open_key_cache(struct subject *subject) {
  enum kind kind = subject->kind;
  CHECK((subject->handle = calloc(1, sizeof(KEY_CACHE))));
  int blocks = FUNCTION(kind, init_key_cache)(subject->handle, (unsigned)subject->block_size,
                                              subject->size, DIVISION_LIMIT, AGE_THRESHOLD,
                                              FILE_HASH_SIZE, kind == STOCK_SEGMENTED ? 64 : 0);
  CHECK(blocks != 0);
  subject->blocks = blocks > 0 ? (size_t)blocks : 0;
  subject->read = FUNCTION(kind, key_cache_read);
  subject->write = FUNCTION(kind, key_cache_write);
  subject->flush = FUNCTION(kind, flush_key_blocks);
}

struct subject subject_open(enum kind kind, size_t size, size_t block_size) {
  struct subject subject = {
      .kind = kind, .name = names[kind], .size = size, .block_size = block_size};
  switch (kind) {
#ifdef HAVE_ROCKSDB
    case HYPER_CLOCK:
      subject.handle = hyper_clock_new(size, block_size);
      subject.read = read_hyper_clock;
      break;
#endif
    case BARE_MEMCPY:
      subject.handle = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      CHECK(subject.handle != MAP_FAILED);
      madvise(subject.handle, size, MADV_HUGEPAGE);
      fill_words(subject.handle, 0, size, 0);
      subject.read = read_memory;
      break;
    case BARE_PREAD:
      subject.read = read_file;
      break;
    case BARE_PWRITE:
      subject.write = write_file;
      break;
    default:
      CHECK(is_key_cache(kind));
      open_key_cache(&subject);
  }
  return subject;
}

struct subject subject_open_blocks(enum kind kind, size_t blocks, size_t block_size) {
  size_t too_small = blocks * block_size, enough = 2 * too_small + 64 * KIB;
  while (enough - too_small > 1) {
    size_t size = too_small + (enough - too_small) / 2;
    struct subject subject = subject_open(kind, size, block_size);
    if (subject.blocks == blocks) return subject;
    *(subject.blocks < blocks ? &too_small : &enough) = size;
    subject_close(&subject);
  }
  return subject_open(kind, enough, block_size);
}

void subject_close(struct subject *subject) {
  if (is_key_cache(subject->kind)) {
    FUNCTION(subject->kind, end_key_cache)(subject->handle, 1);
    free(subject->handle);
  }
  if (subject->kind == BARE_MEMCPY) CHECK_EQ(munmap(subject->handle, subject->size), 0);
#ifdef HAVE_ROCKSDB
  if (subject->kind == HYPER_CLOCK) hyper_clock_free(subject->handle);
#endif
}

void subject_resize(struct subject *subject, size_t size) {
  int blocks = FUNCTION(subject->kind, resize_key_cache)(subject->handle,
                                                         (unsigned)subject->block_size, size,
                                                         DIVISION_LIMIT, AGE_THRESHOLD,
                                                         FILE_HASH_SIZE);
  CHECK(blocks > 0);
  subject->size = size;
  subject->blocks = (size_t)blocks;
}

void subject_reset_counters(const struct subject *subject) {
  CHECK_EQ(FUNCTION(subject->kind, reset_key_cache_counters)("", subject->handle, NULL), 0);
}

KEY_CACHE_STATISTICS subject_statistics(const struct subject *subject) {
  KEY_CACHE_STATISTICS statistics;
  FUNCTION(subject->kind, get_key_cache_statistics)(subject->handle, 0, &statistics);
  return statistics;
}

uint64_t subject_misses(const struct subject *subject) {
#ifdef HAVE_ROCKSDB
  if (subject->kind == HYPER_CLOCK) return hyper_clock_misses(subject->handle);
#endif
  return is_key_cache(subject->kind) ? subject_statistics(subject).reads : 0;
}

void subject_warm(const struct subject *subject, int fd, size_t count) {
  struct block block;
  for (size_t number = 0; subject->read && number < count; number++) {
    read_block(subject, fd, number, block.words);
    uint64_t offset = number * subject->block_size;
    uint16_t generation = (uint16_t)((block.words[0] ^ word_at(offset, 0)) >> GENERATION_SHIFT);
    check_words(block.words, offset, subject->block_size, generation);
  }
}
