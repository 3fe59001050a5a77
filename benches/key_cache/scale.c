/* The same calls at a small and a large scale: cache size, open files and threads. */
#include <sys/resource.h>

#include "workloads.h"

#define BASE_CACHE_BYTES (64 * MIB)

enum { MANY_FILES = 10000, MANY_THREADS = 1000, SMALL_FILE_BLOCKS = 4 };

static void compare_calls(const char *call, const char *scale, const struct lineup *lineup,
                          const struct workload *workload) {
  char row[160];
  snprintf(row, sizeof row, "%s, %s", call, scale);
  compare(row, lineup, workload, 1, 1e3, "k/s");
}

/* What opening, using and closing a small table does. */
static unsigned read_and_release(struct worker *worker) {
  int fd = worker->workload->files[0];
  for (uint64_t number = 0; number < SMALL_FILE_BLOCKS; number++) {
    read_block(worker->subject, fd, number, worker->block.words);
  }
  flush_file(worker->subject, fd, &worker->dirty_map, FLUSH_RELEASE);
  return 1;
}

/* Neither call should notice what else the cache holds. */
static void measure_flushes(const char *scale, const struct lineup *lineup) {
  int fd = filled_file(SMALL_FILE_BLOCKS * KIB);
  struct workload workload = {.step = write_three_and_flush,
                              .finish = flush_and_check,
                              .files = &fd,
                              .file_count = 1,
                              .blocks = SMALL_FILE_BLOCKS};
  compare_calls("Write and flush a small file", scale, lineup, &workload);
  workload.step = read_and_release;
  compare_calls("Read and release a small file", scale, lineup, &workload);
  for (int i = 0; i < lineup->count; i++) {
    flush_file(&lineup->subjects[i], fd, &(uint64_t){0}, FLUSH_RELEASE);
  }
  close(fd);
}

static void measure_cache_size(size_t size) {
  char scale[40];
  snprintf(scale, sizeof scale, "full %zu MiB cache", size / MIB);
  int fd = filled_file(2 * size);
  struct workload workload = {
      .step = read_any_block, .files = &fd, .file_count = 1, .blocks = 2 * size / KIB};
  struct lineup lineup = lineup_open(BOTH_LIBRARIES, size, KIB, &workload, size / KIB);
  compare_calls("Random reads of twice the cache", scale, &lineup, &workload);
  measure_flushes(scale, &lineup);
  lineup_close(&lineup);
  close(fd);
}

static bool allow_files(rlim_t count) {
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
  limit.rlim_cur = limit.rlim_max;
  return !setrlimit(RLIMIT_NOFILE, &limit) && limit.rlim_cur >= count;
}

static void dirty_each_file(const struct subject *subject, const struct workload *workload) {
  struct block block;
  fill_words(block.words, 0, KIB, 0);
  for (size_t i = 0; i < workload->file_count; i++) {
    write_block(subject, workload->files[i], &(uint64_t){0}, 0, block.words);
  }
}

/* The same number of blocks, however many files hold them. */
static void measure_files(size_t count) {
  if (!allow_files(count + 100)) {
    bench_skip("the rows with many files: the hard limit on open files is too low");
    return;
  }
  char scale[40];
  snprintf(scale, sizeof scale, "%zu files", count);
  static int files[MANY_FILES];
  size_t blocks = SMALL_FILE_BLOCKS * MANY_FILES / count;
  for (size_t i = 0; i < count; i++) files[i] = filled_file(blocks * KIB);
  struct workload workload = {
      .step = read_any_block, .files = files, .file_count = count, .blocks = blocks};
  struct lineup lineup = lineup_open(BOTH_LIBRARIES, BASE_CACHE_BYTES, KIB, &workload, blocks);
  compare_calls("Random hits", scale, &lineup, &workload);
  for (int i = 0; i < lineup.count; i++) dirty_each_file(&lineup.subjects[i], &workload);
  snprintf(scale, sizeof scale, "%zu dirty files", count);
  measure_flushes(scale, &lineup);
  /* This drops the dirty blocks, before their files close. */
  lineup_close(&lineup);
  for (size_t i = 0; i < count; i++) close(files[i]);
}

/* The same number of lookups, however many threads share them. */
static void measure_threads(int threads) {
  char speed_row[80], memory_row[80];
  snprintf(speed_row, sizeof speed_row, "300,000 index lookups, %d threads", threads);
  snprintf(memory_row, sizeof memory_row, "Heap per thread, %d threads", threads);
  if (!bench_wants(speed_row) && !bench_wants(memory_row)) return;
  size_t blocks = FIRST_LEAF + 16384;
  int fd = filled_file(blocks * KIB);
  struct workload workload = {
      .step = look_up, .files = &fd, .file_count = 1, .blocks = blocks, .steps = 300000 / threads};
  for (int round = 0; round < bench_rounds(); round++) {
    /* New caches, since one may keep its threads' memory for the next threads. */
    struct lineup lineup = lineup_open(BOTH_LIBRARIES, BASE_CACHE_BYTES, KIB, &workload, blocks);
    for (int turn = 0; turn < lineup.count; turn++) {
      const struct subject *subject = &lineup.subjects[(round + turn) % lineup.count];
      struct outcome outcome = run_workers(subject, &workload, threads);
      bench_sample(speed_row, subject->name, round, outcome.operations_per_second / 1e6,
                   "M blocks/s", "higher");
      if (threads < MANY_THREADS) continue;
      bench_sample(memory_row, subject->name, round, outcome.heap_bytes_per_thread, "bytes",
                   "lower");
    }
    lineup_close(&lineup);
  }
  close(fd);
}

int main(void) {
  measure_cache_size(BASE_CACHE_BYTES);
  measure_cache_size(10 * BASE_CACHE_BYTES);
  measure_files(10);
  measure_files(MANY_FILES);
  measure_threads(10);
  measure_threads(MANY_THREADS);
  return 0;
}
