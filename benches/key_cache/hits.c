/* Index lookups that always hit. */
#include "workloads.h"

struct shape {
  const char *title;
  size_t block_size, leaf_bytes, cache_bytes;
  /* Otherwise only one thread, and one for each core. */
  bool all_thread_counts;
};

static const struct shape shapes[] = {
    {"Index lookups", KIB, 16 * MIB, 64 * MIB, true},
    {"Index lookups", 4 * KIB, 16 * MIB, 64 * MIB, false},
    {"Index lookups", 16 * KIB, 16 * MIB, 64 * MIB, false},
    {"Index lookups over 512 MiB", KIB, 512 * MIB, 704 * MIB, false},
};

static bool is_wanted(const struct shape *shape, int threads) {
  return (shape->all_thread_counts || threads == 1 || threads == bench_cores()) &&
         bench_wants(row_name(shape->title, shape->block_size, threads));
}

static void measure(const struct shape *shape) {
  int threads = next_thread_count(0);
  while (threads && !is_wanted(shape, threads)) threads = next_thread_count(threads);
  if (!threads) return;

  size_t blocks = FIRST_LEAF + shape->leaf_bytes / shape->block_size;
  int fd = filled_file(blocks * shape->block_size);
  struct workload workload = {.step = look_up, .files = &fd, .file_count = 1, .blocks = blocks};
  struct lineup lineup = lineup_open(KEY_CACHES | ONLY(HYPER_CLOCK) | ONLY(BARE_MEMCPY),
                                     shape->cache_bytes, shape->block_size, &workload, blocks);
  for (; threads; threads = next_thread_count(threads)) {
    if (!is_wanted(shape, threads)) continue;
    compare(row_name(shape->title, shape->block_size, threads), &lineup, &workload, threads, 1e6,
            "M blocks/s");
  }
  /* Only the warm-up missed. */
  for (int i = 0; i < lineup.count; i++) CHECK(subject_misses(&lineup.subjects[i]) <= blocks);
  lineup_close(&lineup);
  close(fd);
}

int main(void) {
  for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) measure(&shapes[i]);
  return 0;
}
