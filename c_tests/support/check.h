/* Assertions, seeded random numbers and scratch files for tests and benchmarks. */
#ifndef PENSTOCK_TEST_CHECK_H
#define PENSTOCK_TEST_CHECK_H

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CHECK(condition)                                                                     \
  do {                                                                                       \
    if (!(condition)) {                                                                      \
      fprintf(stderr, "%s:%d: failed: %s (errno %d)\n", __FILE__, __LINE__, #condition,      \
              errno);                                                                        \
      abort();                                                                               \
    }                                                                                        \
  } while (0)

#define CHECK_EQ(actual, expected)                                                           \
  do {                                                                                       \
    long long actual_ = (long long)(actual), expected_ = (long long)(expected);              \
    if (actual_ != expected_) {                                                              \
      fprintf(stderr, "%s:%d: %s is %lld, but %s is %lld\n", __FILE__, __LINE__, #actual,    \
              actual_, #expected, expected_);                                                \
      abort();                                                                               \
    }                                                                                        \
  } while (0)

/* Runs `void test(void)` under its name. */
#define RUN(test)                                                                            \
  do {                                                                                       \
    fprintf(stderr, "%s\n", #test);                                                          \
    test();                                                                                  \
  } while (0)

/* SplitMix64, by Steele, Lea and Flood. */
static inline uint64_t random_next(uint64_t *state) {
  uint64_t z = (*state += 0x9e3779b97f4a7c15u);
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
  z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
  return z ^ (z >> 31);
}

static inline uint64_t random_below(uint64_t *state, uint64_t bound) {
  return (uint64_t)(((__uint128_t)random_next(state) * bound) >> 64);
}

/* The number in the environment variable `name`, or `fallback`. */
static inline uint64_t number_from_environment(const char *name, uint64_t fallback) {
  const char *text = getenv(name);
  return text ? strtoull(text, NULL, 0) : fallback;
}

/* Prints and returns the seed, which PENSTOCK_SEED overrides. */
static inline uint64_t test_seed(void) {
  uint64_t seed = number_from_environment("PENSTOCK_SEED", 1);
  fprintf(stderr, "PENSTOCK_SEED=%llu\n", (unsigned long long)seed);
  return seed;
}

/* An empty, already unlinked file, open for reading and writing. */
static inline int scratch_file(void) {
  const char *folder = getenv("TMPDIR");
  char path[4096];
  snprintf(path, sizeof path, "%s/penstock-XXXXXX", folder ? folder : "/tmp");
  int fd = mkstemp(path);
  CHECK(fd >= 0);
  CHECK_EQ(unlink(path), 0);
  return fd;
}

#endif
