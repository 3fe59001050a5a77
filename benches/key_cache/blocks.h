/* File contents that can be checked anywhere: each word holds its own offset and a generation. */
#ifndef PENSTOCK_BENCH_BLOCKS_H
#define PENSTOCK_BENCH_BLOCKS_H

#include "bench.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

enum { GENERATION_SHIFT = 48 };

/* Room for the largest block. */
struct block {
  _Alignas(64) uint64_t words[16 * KIB / 8];
};

static inline uint64_t word_at(uint64_t offset, uint16_t generation) {
  return ~offset ^ (uint64_t)generation << GENERATION_SHIFT;
}

/* The check inside timed loops: both ends are this block's, of any generation. */
static inline void check_ends(const uint64_t *words, uint64_t offset, size_t size) {
  uint64_t difference =
      (words[0] ^ word_at(offset, 0)) | (words[size / 8 - 1] ^ word_at(offset + size - 8, 0));
  CHECK(difference << (64 - GENERATION_SHIFT) == 0);
}

void fill_words(uint64_t *words, uint64_t offset, size_t size, uint16_t generation);
void check_words(const uint64_t *words, uint64_t offset, size_t size, uint16_t generation);

/* A scratch file of generation 0, in the kernel's page cache. */
int filled_file(size_t size);

/* Checks every word of a range in the file itself. */
void check_file(int fd, uint64_t offset, size_t size, uint16_t generation);

/* The numbers below `count` in a fixed random order. The caller frees them. */
uint32_t *shuffled(size_t count);

#endif
