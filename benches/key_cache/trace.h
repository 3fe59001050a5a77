/* Block traces, and their replay through the C API. */
#ifndef PENSTOCK_BENCH_TRACE_H
#define PENSTOCK_BENCH_TRACE_H

#include "subject.h"

struct trace {
  uint64_t *requests;
  size_t length, distinct;
  /* A sparse file with every block that the trace reads. */
  int fd;
};

/* Reads one decimal block number a line, through xz if the name ends in ".xz". Gaps over 64 between
 * the numbers in use shrink to 64, so that any fit in a file. Exits with a message on bad input. */
struct trace trace_load(const char *path);
void trace_free(struct trace *trace);

/* The usual cache sizes: these shares of the distinct blocks, and at least 64 blocks. */
enum { TRACE_SIZES = 3 };
static const size_t trace_percents[TRACE_SIZES] = {1, 10, 30};
size_t trace_cache_blocks(const struct trace *trace, int size);

/* Misses per request, from empty caches with equally many 1 KiB blocks. */
struct miss_ratios {
  size_t cache_blocks;
  double penstock, stock;
};

struct miss_ratios trace_replay(const struct trace *trace, size_t cache_blocks);

#endif
