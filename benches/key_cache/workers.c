#include "workers.h"

#include <malloc.h>
#include <pthread.h>

#include "stock.h"

enum { STEPS_PER_CLOCK_READ = 256, STACK_BYTES = 256 * KIB, OVERSUBSCRIBED_THREADS = 16 };

struct race {
  /* All threads and the starter meet here: when ready, to go, when done, and to leave. */
  pthread_barrier_t barrier;
  double deadline;
};

struct runner {
  struct worker worker;
  struct race *race;
  pthread_t thread;
  uint64_t operations;
  double stopped;
};

static void meet_twice(struct race *race) {
  pthread_barrier_wait(&race->barrier);
  pthread_barrier_wait(&race->barrier);
}

static void *run(void *argument) {
  struct runner *runner = argument;
  struct worker *worker = &runner->worker;
  const struct workload *workload = worker->workload;
  if (is_stock(worker->subject->kind)) stock_thread_begin();
  meet_twice(runner->race);
  size_t steps = workload->steps ? workload->steps : STEPS_PER_CLOCK_READ;
  do {
    for (size_t i = 0; i < steps; i++) runner->operations += workload->step(worker);
    runner->stopped = bench_seconds();
  } while (!workload->steps && runner->stopped < runner->race->deadline);
  meet_twice(runner->race);
  if (is_stock(worker->subject->kind)) stock_thread_end();
  return NULL;
}

static double heap_bytes(void) {
  struct mallinfo2 heap = mallinfo2();
  return (double)(heap.uordblks + heap.hblkhd);
}

struct outcome run_workers(const struct subject *subject, const struct workload *workload,
                           int threads) {
  static uint16_t generation;
  static uint64_t seeds;
  generation++;
  struct race race;
  pthread_attr_t attributes;
  struct runner *runners = aligned_alloc(_Alignof(struct runner), threads * sizeof *runners);
  CHECK(runners);
  CHECK_EQ(pthread_barrier_init(&race.barrier, NULL, (unsigned)threads + 1), 0);
  CHECK_EQ(pthread_attr_init(&attributes), 0);
  CHECK_EQ(pthread_attr_setstacksize(&attributes, STACK_BYTES), 0);
  double heap_before = heap_bytes();
  for (struct runner *runner = runners; runner < runners + threads; runner++) {
    *runner = (struct runner){.worker = {.subject = subject,
                                         .workload = workload,
                                         .random = random_next(&seeds),
                                         .generation = generation,
                                         .written_fd = -1},
                              .race = &race};
    CHECK_EQ(pthread_create(&runner->thread, &attributes, run, runner), 0);
  }

  pthread_barrier_wait(&race.barrier);
  double started = bench_seconds(), stopped = started, operations = 0;
  race.deadline = started + 1e-3 * (double)number_from_environment("PENSTOCK_BENCH_MS", 120);
  meet_twice(&race);
  double heap_growth = heap_bytes() - heap_before;
  pthread_barrier_wait(&race.barrier);

  for (struct runner *runner = runners; runner < runners + threads; runner++) {
    CHECK_EQ(pthread_join(runner->thread, NULL), 0);
    operations += (double)runner->operations;
    if (runner->stopped > stopped) stopped = runner->stopped;
    if (workload->finish) workload->finish(&runner->worker);
  }
  pthread_attr_destroy(&attributes);
  pthread_barrier_destroy(&race.barrier);
  free(runners);
  return (struct outcome){operations / (stopped - started), heap_growth / threads};
}

struct lineup lineup_open(unsigned kinds, size_t size, size_t block_size,
                          const struct workload *workload, size_t warm_blocks) {
  struct lineup lineup = {.count = 0};
  /* For profiling: PENSTOCK_BENCH_ALONE=1 leaves the others out. */
  if (number_from_environment("PENSTOCK_BENCH_ALONE", 0)) kinds = ONLY(PENSTOCK);
  for (enum kind kind = 0; kind < KINDS; kind++) {
    if (!(kinds & ONLY(kind)) || !subject_available(kind)) continue;
    struct subject *subject = &lineup.subjects[lineup.count++];
    *subject = subject_open(kind, size, block_size);
    for (size_t file = 0; file < workload->file_count; file++) {
      subject_warm(subject, workload->files[file], warm_blocks);
    }
  }
  return lineup;
}

void lineup_close(struct lineup *lineup) {
  while (lineup->count) subject_close(&lineup->subjects[--lineup->count]);
}

void compare(const char *row, const struct lineup *lineup, const struct workload *workload,
             int threads, double scale, const char *unit) {
  for (int round = 0; bench_wants(row) && round < bench_rounds(); round++) {
    for (int turn = 0; turn < lineup->count; turn++) {
      /* Nobody always goes first. */
      const struct subject *subject = &lineup->subjects[(round + turn) % lineup->count];
      double rate = run_workers(subject, workload, threads).operations_per_second;
      bench_sample(row, subject->name, round, rate / scale, unit, "higher");
    }
  }
}

int next_thread_count(int threads) {
  int cores = bench_cores(), next = 1;
  while (next <= threads) next *= 2;
  if (next <= cores) return next;
  if (threads < cores) return cores;
  return threads < OVERSUBSCRIBED_THREADS ? OVERSUBSCRIBED_THREADS : 0;
}

const char *row_name(const char *title, size_t block_size, int threads) {
  static char name[160];
  snprintf(name, sizeof name, "%s, %zu KiB blocks, %d thread%s", title, block_size / KIB, threads,
           threads == 1 ? "" : "s");
  return name;
}
