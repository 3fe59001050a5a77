/* Penstock, its peers and the physical limits, all behind the key cache's own signatures. */
#ifndef PENSTOCK_BENCH_SUBJECT_H
#define PENSTOCK_BENCH_SUBJECT_H

#include <penstock/key_cache.h>
#include <stdbool.h>

#include "blocks.h"

enum kind {
  PENSTOCK,
  STOCK_PLAIN,
  STOCK_SEGMENTED,
  HYPER_CLOCK, /* Reads only. */
  BARE_MEMCPY, /* Reads only, from an image of generation 0 in huge pages. */
  BARE_PREAD,  /* Reads only. */
  BARE_PWRITE, /* Writes only. */
  KINDS
};

/* Sets of kinds. */
#define ONLY(kind) (1u << (kind))
#define BOTH_LIBRARIES (ONLY(PENSTOCK) | ONLY(STOCK_PLAIN))
#define KEY_CACHES (BOTH_LIBRARIES | ONLY(STOCK_SEGMENTED))

struct subject {
  enum kind kind;
  const char *name;
  size_t size, block_size;
  size_t blocks; /* Key caches only. */
  void *handle;
  __typeof__(&key_cache_read) read;
  __typeof__(&key_cache_write) write;
  __typeof__(&flush_key_blocks) flush;
};

static inline bool is_stock(enum kind kind) {
  return kind == STOCK_PLAIN || kind == STOCK_SEGMENTED;
}

static inline bool is_key_cache(enum kind kind) { return ONLY(kind) & KEY_CACHES; }

/* Whether this build has the kind. Says so loudly if not. */
bool subject_available(enum kind kind);

struct subject subject_open(enum kind kind, size_t size, size_t block_size);

/* A key cache of `blocks` blocks, or a few more if no size gives that count. */
struct subject subject_open_blocks(enum kind kind, size_t blocks, size_t block_size);

void subject_close(struct subject *subject);
void subject_resize(struct subject *subject, size_t size);
void subject_reset_counters(const struct subject *subject);
KEY_CACHE_STATISTICS subject_statistics(const struct subject *subject);

/* Blocks that a cache has fetched from files; 0 for the physical limits. */
uint64_t subject_misses(const struct subject *subject);

/* Reads the first `count` blocks of a file, and checks every word. */
void subject_warm(const struct subject *subject, int fd, size_t count);

/* MyISAM's usual retention hint, and key_cache_write's flag to keep the block dirty. */
enum { LEVEL = 3, DEFER = 1 };

static inline void read_block(const struct subject *subject, int fd, uint64_t number,
                              uint64_t *words) {
  unsigned size = (unsigned)subject->block_size;
  CHECK(subject->read(subject->handle, fd, number * size, LEVEL, (void *)words, size, size, 0));
  check_ends(words, number * size, size);
}

/* Segmented stock notes in `dirty_map` which segments a flush must visit. */
static inline void write_block(const struct subject *subject, int fd, uint64_t *dirty_map,
                               uint64_t number, uint64_t *words) {
  unsigned size = (unsigned)subject->block_size;
  CHECK(!subject->write(subject->handle, fd, dirty_map, number * size, LEVEL, (void *)words, size,
                        size, DEFER));
}

static inline void flush_file(const struct subject *subject, int fd, uint64_t *dirty_map,
                              enum flush_type type) {
  if (subject->flush) CHECK(!subject->flush(subject->handle, fd, dirty_map, type));
}

#endif
