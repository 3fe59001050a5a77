/* Offsets past 4 GiB and single transfers over 2 GiB. Run it by hand: it takes 2 GiB of memory, and
 * twice that under TMPDIR. */
#include <fcntl.h>
#include <penstock/ring.h>

#include "cases.h"

#define GIB ((uint64_t)1 << 30)
/* The files are sparse up to START, so that the first small transfer crosses 4 GiB. */
#define START (4 * GIB - 1000)
#define HUGE (2 * GIB + 123456)
enum { BUFFER = 1 << 20, SMALL = 5000 };

static uint8_t *bytes;
static IO_CACHE cache;
static int file;

static uint64_t word_at(size_t index) { return (index + 1) * 0x9e3779b97f4a7c15u; }

static void expect_bytes(size_t length) {
  for (size_t i = 0; i < length / 8; i++) CHECK(((uint64_t *)bytes)[i] == word_at(i));
  uint64_t last = word_at(length / 8);
  CHECK(!memcmp(bytes + length / 8 * 8, &last, length % 8));
}

static void expect_next(size_t length) {
  uint64_t at = my_b_tell(&cache);
  memset(bytes, 0, length);
  CHECK_EQ(my_b_read(&cache, bytes, length), 0);
  CHECK_EQ(my_b_tell(&cache), at + length);
  expect_bytes(length);
}

static void write_small_huge_small(void) {
  CHECK_EQ(my_b_safe_write(&cache, bytes, SMALL), 0);
  CHECK_EQ(my_b_safe_write(&cache, bytes, HUGE), 0);
  CHECK_EQ(my_b_safe_write(&cache, bytes, SMALL), 0);
  CHECK_EQ(my_b_safe_tell(&cache), START + HUGE + 2 * SMALL);
}

static void read_them_back(void) {
  expect_next(SMALL);
  expect_next(HUGE);
  expect_next(SMALL);
  CHECK_EQ(my_b_get(&cache), my_b_EOF);
  /* `error` is an int and cannot count these bytes, but it must not claim a failure. */
  my_b_seek(&cache, START + 2 * SMALL + 1);
  CHECK_EQ(my_b_read(&cache, bytes, HUGE), 1);
  CHECK(cache.error > 0);
}

CASE(a_sequential_cache) {
  CHECK_EQ(init_io_cache(&cache, file, BUFFER, WRITE_CACHE, START, 0, 0), 0);
  write_small_huge_small();
  CHECK_EQ(my_block_write(&cache, bytes, SMALL, START + SMALL + HUGE), 0);
  CHECK_EQ(reinit_io_cache(&cache, READ_CACHE, START, 0, 0), 0);
  CHECK_EQ(my_b_filelength(&cache), START + HUGE + 2 * SMALL);
  read_them_back();
  CHECK_EQ(my_b_pread(&cache, bytes, HUGE, START + SMALL), 0);
  expect_bytes(HUGE);
  CHECK_EQ(end_io_cache(&cache), 0);
}

static void open_log(void) {
  CHECK_EQ(fcntl(file, F_SETFL, O_APPEND), 0);
  CHECK_EQ(init_io_cache(&cache, file, BUFFER, SEQ_READ_APPEND, START, 0, MY_DONT_CHECK_FILESIZE),
           0);
}

CASE(a_log) {
  open_log();
  size_t resident = resident_bytes();
  write_small_huge_small();
  read_them_back();
  CHECK(resident_bytes() < resident + 8 * BUFFER);
  CHECK_EQ(end_io_cache(&cache), 0);
  CHECK_EQ(lseek(file, 0, SEEK_END), START + HUGE + 2 * SMALL);
}

CASE(the_longest_record) {
  penstock_extent record;
  open_log();
  CHECK(penstock_append_record(&cache, bytes, 2 * GIB, NULL) == -1 && errno == EMSGSIZE);
  CHECK_EQ(penstock_append_record(&cache, bytes, 2 * GIB - 1, NULL), 0);
  memset(bytes, 0, HUGE);
  CHECK_EQ(penstock_read_record(&cache, bytes, HUGE, &record), 1);
  CHECK(record.offset == START && record.length == 2 * GIB - 1);
  expect_bytes(record.length);
  CHECK_EQ(end_io_cache(&cache), 0);
}

CASE(a_poured_transaction) {
  IO_CACHE source;
  penstock_extent poured;
  open_log();
  CHECK_EQ(open_cached_file(&source, NULL, NULL, BUFFER, 0), 0);
  CHECK_EQ(my_b_write(&source, bytes, HUGE), 0);
  CHECK_EQ(penstock_append_cache(&cache, &source, &poured), 0);
  close_cached_file(&source);
  CHECK(poured.offset == START && poured.length == HUGE);
  expect_next(HUGE);
  CHECK_EQ(end_io_cache(&cache), 0);
}

static void with_bytes_and_file(void (*body)(void)) {
  CHECK(bytes = malloc(HUGE));
  for (size_t i = 0; i < HUGE / 8; i++) ((uint64_t *)bytes)[i] = word_at(i);
  file = scratch_file();
  CHECK_EQ(ftruncate(file, START), 0);
  body();
}

int main(int argc, char **argv) { return run_cases(argc, argv, with_bytes_and_file); }
