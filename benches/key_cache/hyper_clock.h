/* RocksDB's HyperClockCache as a read-through block cache. */
#ifndef PENSTOCK_BENCH_HYPER_CLOCK_H
#define PENSTOCK_BENCH_HYPER_CLOCK_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

void *hyper_clock_new(size_t size, size_t block_size);
void hyper_clock_free(void *handle);

/* Copies one whole block to `out`, and returns `out` or NULL. */
void *hyper_clock_read(void *handle, int fd, uint64_t offset, void *out, size_t size);

uint64_t hyper_clock_misses(void *handle);

#ifdef __cplusplus
}
#endif

#endif
