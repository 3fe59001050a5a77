/* Stock and Penstock behind one table, so that both run the same benchmark code. */
#ifndef PENSTOCK_BENCH_IO_SUBJECT_H
#define PENSTOCK_BENCH_IO_SUBJECT_H

#include <penstock/ring.h>
#include <pthread.h>
#include <stdbool.h>

#include "bench.h"
#include "stock.h"

#define SUBJECT_FUNCTIONS(F)                                                                 \
  F(init_io_cache) F(reinit_io_cache) F(end_io_cache) F(open_cached_file)                    \
  F(close_cached_file) F(_my_b_read) F(_my_b_write) F(my_b_append) F(my_b_flush_io_cache)    \
  F(my_b_gets) F(my_b_printf)

typedef struct {
  const char *name;
  bool is_stock;
#define MEMBER(function) __typeof__(&function) function;
  SUBJECT_FUNCTIONS(MEMBER)
#undef MEMBER
} subject;

/* The subject that goes `turn`th, of two, in `round`. The order alternates. */
static inline const subject *subject_for(int round, int turn) {
  static subject subjects[2];
  if (!subjects[0].name) {
#define FROM_STOCK(function) , STOCK(function)
#define FROM_PENSTOCK(function) , function
    subjects[0] = (subject){"stock", true SUBJECT_FUNCTIONS(FROM_STOCK)};
    subjects[1] = (subject){"penstock", false SUBJECT_FUNCTIONS(FROM_PENSTOCK)};
  }
  return &subjects[(round + turn) % 2];
}

/* The inline fast paths, which are the same for both, with the subject's slow paths. */
static inline int subject_read(const subject *s, IO_CACHE *cache, void *to, size_t count) {
  if (cache->read_end - cache->read_pos < (ptrdiff_t)count) return s->_my_b_read(cache, to, count);
  memcpy(to, cache->read_pos, count);
  cache->read_pos += count;
  return 0;
}

static inline int subject_write(const subject *s, IO_CACHE *cache, const void *from, size_t count) {
  if (cache->write_end - cache->write_pos < (ptrdiff_t)count)
    return s->_my_b_write(cache, from, count);
  memcpy(cache->write_pos, from, count);
  cache->write_pos += count;
  return 0;
}

#endif
