/* Growing a warm cache beside a reader, and what a block costs in memory. */
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>

#include "stock.h"
#include "workers.h"

#define SIZE_BEFORE (256 * MIB)
#define SIZE_AFTER (512 * MIB)
#define GROW "Grow from 256 to 512 MiB: "

struct reader {
  const struct subject *subject;
  int fd;
  size_t blocks;
  atomic_bool started, timing, stop;
  double longest_wait;
};

static void *keep_reading(void *argument) {
  struct reader *reader = argument;
  if (is_stock(reader->subject->kind)) stock_thread_begin();
  struct block block;
  uint64_t random = 1;
  for (double before = bench_seconds(), after; !reader->stop; before = after) {
    read_block(reader->subject, reader->fd, random_below(&random, reader->blocks), block.words);
    after = bench_seconds();
    if (reader->timing && after - before > reader->longest_wait) {
      reader->longest_wait = after - before;
    }
    if (!reader->started) reader->started = true;
  }
  if (is_stock(reader->subject->kind)) stock_thread_end();
  return NULL;
}

static void measure_growth(enum kind kind, int fd, int round) {
  struct subject subject = subject_open(kind, SIZE_BEFORE, KIB);
  struct reader reader = {.subject = &subject, .fd = fd, .blocks = subject.blocks};
  subject_warm(&subject, fd, reader.blocks);
  subject_reset_counters(&subject);
  pthread_t thread;
  CHECK_EQ(pthread_create(&thread, NULL, keep_reading, &reader), 0);
  /* Sleeping lets the two threads settle on different cores. */
  do usleep(20000);
  while (!reader.started);

  reader.timing = true;
  double started = bench_seconds();
  subject_resize(&subject, SIZE_AFTER);
  double seconds = bench_seconds() - started;
  reader.stop = true;
  CHECK_EQ(pthread_join(thread, NULL), 0);

  subject_warm(&subject, fd, reader.blocks);
  double kept = 1 - (double)subject_misses(&subject) / (double)reader.blocks;
  bench_sample(GROW "blocks kept", subject.name, round, 100 * kept, "%", "higher");
  bench_sample(GROW "longest read", subject.name, round, 1e3 * reader.longest_wait, "ms", "lower");
  bench_sample(GROW "the call", subject.name, round, 1e3 * seconds, "ms", "lower");
  subject_close(&subject);
}

/* Anonymous memory in use by the process. */
static double resident_bytes(void) {
  malloc_trim(0);
  FILE *file = fopen("/proc/self/statm", "r");
  long resident, of_files;
  CHECK(file && fscanf(file, "%*d %ld %ld", &resident, &of_files) == 2);
  fclose(file);
  return (double)(resident - of_files) * (double)sysconf(_SC_PAGESIZE);
}

/* What is not block data, both of the size given and of the memory really touched. */
static void measure_overhead(enum kind kind, int fd, size_t block_size) {
  double before = resident_bytes();
  struct subject subject = subject_open(kind, SIZE_BEFORE, block_size);
  subject_warm(&subject, fd, subject.blocks);
  const double totals[] = {SIZE_BEFORE, resident_bytes() - before};
  for (int i = 0; i < 2; i++) {
    char row[80];
    snprintf(row, sizeof row, "Overhead per %zu KiB block, %s", block_size / KIB,
             i ? "resident" : "of the size given");
    double overhead = totals[i] / (double)subject.blocks - (double)block_size;
    bench_sample(row, subject.name, 0, overhead, "bytes", "lower");
  }
  subject_close(&subject);
}

int main(void) {
  int fd = filled_file(SIZE_BEFORE);
  for (int round = 0; bench_wants(GROW) && round < bench_rounds(); round++) {
    for (int turn = 0; turn < 2; turn++) {
      measure_growth((round + turn) % 2 ? STOCK_PLAIN : PENSTOCK, fd, round);
    }
  }
  /* Loading stock is no part of a cache's cost. */
  stock_errno();
  for (size_t size = KIB; bench_wants("Overhead") && size <= 16 * KIB; size *= 4) {
    measure_overhead(PENSTOCK, fd, size);
    measure_overhead(STOCK_PLAIN, fd, size);
  }
  return 0;
}
