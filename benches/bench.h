/* What every benchmark program shares: a clock and the sample format.
 *
 * A program measures each subject of a row once per round, so that all meet the same noise,
 * and prints one line per measurement. scripts/bench turns the lines into medians and ratios.
 */
#ifndef PENSTOCK_BENCH_H
#define PENSTOCK_BENCH_H

#include <sched.h>
#include <string.h>
#include <time.h>

#include "check.h"

static inline double bench_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static inline int bench_rounds(void) {
  return (int)number_from_environment("PENSTOCK_BENCH_ROUNDS", 5);
}

/* The cores that this process may run on. */
static inline int bench_cores(void) {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) ? (int)sysconf(_SC_NPROCESSORS_ONLN)
                                                    : CPU_COUNT(&cores);
}

/* Whether to measure a row: PENSTOCK_BENCH_ROWS, if set, must be part of its name. */
static inline int bench_wants(const char *row) {
  const char *part = getenv("PENSTOCK_BENCH_ROWS");
  return !part || strstr(row, part);
}

/* Says what was left out and why. scripts/bench repeats it under the results. */
static inline void bench_skip(const char *what) {
  printf("SKIPPED %s\n", what);
  fflush(stdout);
}

/* `subject` is "penstock", "stock", another peer or a physical limit.
 * `better` is "higher" or "lower". */
static inline void bench_sample(const char *row, const char *subject, int round, double value,
                                const char *unit, const char *better) {
  printf("%s\t%s\t%d\t%.6g\t%s\t%s\n", row, subject, round, value, unit, better);
  fflush(stdout);
}

#endif
