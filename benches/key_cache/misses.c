/* Random reads through a 16 MiB cache over a 256 MiB file that the kernel has cached. */
#include "workloads.h"

#define CACHE_BYTES (16 * MIB)
#define FILE_BYTES (256 * MIB)

int main(void) {
  int fd = filled_file(FILE_BYTES);
  for (size_t block_size = KIB; block_size <= 16 * KIB; block_size *= 4) {
    struct workload workload = {
        .step = read_any_block, .files = &fd, .file_count = 1, .blocks = FILE_BYTES / block_size};
    struct lineup lineup =
        lineup_open(KEY_CACHES | ONLY(HYPER_CLOCK) | ONLY(BARE_PREAD), CACHE_BYTES, block_size,
                    &workload, CACHE_BYTES / block_size);
    for (int threads = 0; (threads = next_thread_count(threads));) {
      if (block_size != KIB && threads != bench_cores()) continue;
      compare(row_name("Random misses", block_size, threads), &lineup, &workload, threads, 1e6,
              "M blocks/s");
    }
    lineup_close(&lineup);
  }
  return 0;
}
