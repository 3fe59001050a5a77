/* Runs a workload on threads, and on each subject in turn. */
#ifndef PENSTOCK_BENCH_WORKERS_H
#define PENSTOCK_BENCH_WORKERS_H

#include "subject.h"

struct worker;

struct workload {
  /* Does one unit of work, and returns how many operations that counts as. */
  unsigned (*step)(struct worker *);
  /* Optional and untimed, once all workers have stopped. */
  void (*finish)(struct worker *);
  const int *files;
  size_t file_count;
  /* Of each file. */
  size_t blocks;
  /* For each thread; 0 runs for a fixed time instead. */
  size_t steps;
};

struct worker {
  struct block block;
  const struct subject *subject;
  const struct workload *workload;
  uint64_t random, dirty_map;
  /* Differs from run to run, so that a lost write shows. */
  uint16_t generation;
  /* The latest write; the descriptor is -1 before the first. */
  int written_fd;
  uint64_t written_block;
};

struct outcome {
  double operations_per_second;
  /* Growth of the heap while all threads were alive. */
  double heap_bytes_per_thread;
};

struct outcome run_workers(const struct subject *subject, const struct workload *workload,
                           int threads);

/* The subjects of a row. */
struct lineup {
  struct subject subjects[KINDS];
  int count;
};

/* Opens a set of kinds, and has each read the workload's files as far as `warm_blocks`. */
struct lineup lineup_open(unsigned kinds, size_t size, size_t block_size,
                          const struct workload *workload, size_t warm_blocks);
void lineup_close(struct lineup *lineup);

/* Prints a row of rates, in operations per second over `scale`. */
void compare(const char *row, const struct lineup *lineup, const struct workload *workload,
             int threads, double scale, const char *unit);

/* Steps through 1, 2, 4 and so on to the machine's count, and 16. Start from 0; ends with 0. */
int next_thread_count(int threads);

/* "Title, 4 KiB blocks, 2 threads", valid until the next call. */
const char *row_name(const char *title, size_t block_size, int threads);

#endif
