/* Sizes past the 32-bit limits, and many files and threads. Not run by ctest: it needs about 10 GiB
 * of memory and 8 GiB of disk. Run it with PENSTOCK_HANG_SECONDS=0 on a slow machine. */
#include <sys/resource.h>

#include "calls.h"

#define GIB (1024 * MIB)

static size_t open_on_real_memory(unsigned block_size, size_t memory) {
  penstock_host host = {.struct_size = sizeof host, .set_error = test_host().set_error};
  CHECK_EQ(penstock_set_host(&host), 0);
  int blocks = init(block_size, memory, 0);
  CHECK(blocks > 0);
  return (size_t)blocks;
}

CASE(five_gib_cache_holds_every_block_within_its_size) {
  size_t before = resident_bytes(), blocks = open_on_real_memory(KIB, 5 * GIB);
  CHECK(blocks * KIB > 4 * GIB);
  CHECK_EQ(statistics().mem_size, 5 * GIB);
  /* The file is empty, so any block that goes missing fails its read. */
  int fd = scratch_file();
  for (size_t block = 0; block < blocks; block++) CHECK_EQ(insert(fd, block * KIB, KIB, NEW), 0);
  CHECK_EQ(statistics().blocks_used, blocks);
  CHECK(resident_bytes() - before <= 5 * GIB);
  CHECK(resize(KIB, 6 * GIB) > 0);
  for (size_t block = 0; block < blocks; block++) CHECK(reads_as(fd, block * KIB, KIB, NEW));
  CHECK_EQ(put(fd, (blocks - 1) * KIB, KIB, NEWER), 0);
  CHECK(resize(KIB, 64 * MIB) > 0);
  CHECK(resident_bytes() - before <= 128 * MIB);
  CHECK(file_holds(fd, (blocks - 1) * KIB, KIB, NEWER));
}

CASE(offsets_past_4_gib_and_block_numbers_past_32_bits) {
  const uint64_t offsets[] = {0, 2 * GIB - 100, 4 * GIB - 100, 4 * GIB + 8 * KIB, 8 * GIB,
                              SECTOR << 32, 3 * SECTOR << 32};
  for (unsigned block_size = SECTOR; block_size <= 3 * SECTOR; block_size += 2 * SECTOR) {
    open_on_real_memory(block_size, MIB);
    int fd = scratch_file();
    for (size_t i = 0; i < COUNT_OF(offsets); i++) CHECK_EQ(put(fd, offsets[i], 5000, NEW + i), 0);
    for (int pass = 0; pass < 2; pass++) {
      for (size_t i = 0; i < COUNT_OF(offsets); i++) CHECK(reads_as(fd, offsets[i], 5000, NEW + i));
      CHECK_EQ(flush(fd, FLUSH_RELEASE), 0);
    }
    for (size_t i = 0; i < COUNT_OF(offsets); i++) CHECK(file_holds(fd, offsets[i], 5000, NEW + i));
    CHECK_EQ(file_length(fd), offsets[COUNT_OF(offsets) - 1] + 5000);
    end_key_cache(cache, 1);
  }
}

CASE(one_transfer_over_2_gib) {
  const size_t offset = 3 * GIB + 7, length = 2 * GIB + 5 * MIB + 3;
  open_on_real_memory(16 * KIB, 64 * MIB);
  CHECK_EQ(put(file, offset, length, NEW) + flush(file, FLUSH_KEEP), 0);
  CHECK_EQ(file_length(file), offset + length);
  CHECK(reads_as(file, offset, length, NEW));
  /* Disabled, the cache hands the kernel more than it takes in one call. */
  CHECK_EQ(resize(KIB, 0), -1);
  CHECK_EQ(put(file, offset, length, NEWER), 0);
  CHECK(reads_as(file, offset, length, NEWER));
}

CASE(ten_thousand_open_files) {
  static int files[10000];
  struct rlimit limit;
  CHECK_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
  limit.rlim_cur = limit.rlim_max;
  CHECK_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
  size_t before = resident_bytes(), blocks = open_on_real_memory(KIB, 16 * MIB);
  for (size_t i = 0; i < COUNT_OF(files); i++)
    CHECK_EQ(put(files[i] = scratch_file(), 0, 2 * KIB, 1 + i % 200), 0);
  CHECK_EQ(checkpoint(false), 0);
  fprintf(stderr, "%zu KiB resident\n", (resident_bytes() - before) / KIB);
  CHECK(resident_bytes() - before <= 16 * MIB + COUNT_OF(files) * SECTOR);
  for (size_t i = 0; i < COUNT_OF(files); i++) {
    CHECK(file_holds(files[i], 0, 2 * KIB, 1 + i % 200) && reads_as(files[i], 0, KIB, 1 + i % 200));
    CHECK_EQ(flush(files[i], FLUSH_RELEASE), 0);
  }
  CHECK_EQ(statistics().blocks_unused, blocks);
}

enum { THREADS = 1000 };
static pthread_barrier_t all_alive;

static void read_twice_beside_all_others(void) {
  CHECK(reads_as(file, 0, FILE_BYTES, OLD));
  pthread_barrier_wait(&all_alive);
  CHECK(reads_as(file, 0, FILE_BYTES, OLD));
}

CASE(a_thousand_threads_at_once) {
  static call *readers[THREADS];
  open_on_real_memory(KIB, MIB);
  CHECK_EQ(pthread_barrier_init(&all_alive, NULL, THREADS), 0);
  for (int i = 0; i < THREADS; i++) readers[i] = start_procedure(read_twice_beside_all_others);
  for (int i = 0; i < THREADS; i++) CHECK_EQ(finish(readers[i]), 0);
  CHECK_EQ(statistics().read_requests, 2 * THREADS * FILE_BYTES / KIB);
  CHECK_EQ(statistics().reads, FILE_BYTES / KIB);
}
