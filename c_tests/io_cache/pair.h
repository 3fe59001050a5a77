/* One cache of stock's and one of Penstock's, driven alike and compared after every call.
 *
 * PENSTOCK_SEED chooses the sequences and PENSTOCK_ITERATIONS their number, so each of these
 * tests is also a fuzzer. A mismatch prints the seed that repeats it and the calls before it. */
#ifndef PENSTOCK_TEST_PAIR_H
#define PENSTOCK_TEST_PAIR_H

#include <penstock/io_cache.h>
#include <stdbool.h>

#include "stock.h"

enum { STOCK_SIDE, OUR_SIDE, SIDES, MOST_BYTES = 70000 };

typedef struct {
  IO_CACHE cache[SIDES];
} pair;

/* `function` as the enclosing BOTH's side has it. */
#define API(function) (side == STOCK_SIDE ? ((void)calls_compared++, STOCK(function)) : function)
extern _Atomic uint64_t calls_compared;

/* Evaluates `call` on each side, with `side`, `c` and `out` in scope, and compares the results. */
#define BOTH(caches, call)                                                                   \
  ({                                                                                         \
    long long results_[SIDES];                                                               \
    for (int side = 0; side < SIDES; side++) {                                               \
      IO_CACHE *c = &(caches)->cache[side];                                                  \
      uint8_t *out = outputs[side];                                                          \
      (void)c, (void)out;                                                                    \
      results_[side] = (long long)(call);                                                    \
    }                                                                                        \
    expect_same(#call, results_[STOCK_SIDE], results_[OUR_SIDE]);                            \
    results_[OUR_SIDE];                                                                      \
  })

extern uint8_t outputs[SIDES][MOST_BYTES];

/* Runs `sequence` the chosen number of times, each from a seed of its own, unless
 * PENSTOCK_ONLY names another. */
void run_sequences(const char *name, void (*sequence)(void), unsigned default_iterations);

uint64_t below(uint64_t bound);
bool one_in(uint64_t count);
/* Up to MOST_BYTES, favouring small numbers and those near a block's size. */
size_t some_length(void);
/* MOST_BYTES of random text with newlines and backticks. */
const uint8_t *some_bytes(void);

/* Adds a line to what a mismatch prints. */
void note(const char *format, ...) __attribute__((format(printf, 1, 2)));
void expect_same(const char *what, long long stock, long long ours);
void expect_same_bytes(const char *what, const void *stock, const void *ours, size_t length);
void expect_same_files(int stock, int ours);
/* Every public field of a sequential cache, and the bytes that it holds. */
void expect_same_state(const pair *caches);

/* Two files with the same random contents. */
void make_files(int files[SIDES], size_t length);

/* The inline functions, with each side's own slow path. */
int side_read(int side, IO_CACHE *cache, uint8_t *to, size_t count);
int side_write(int side, IO_CACHE *cache, const uint8_t *from, size_t count);
int side_get(int side, IO_CACHE *cache);
size_t side_fill(int side, IO_CACHE *cache);

/* Reads on both sides and compares what was delivered. Returns whether all of it was. */
bool read_both(pair *caches, size_t count);

#endif
