/* The sequential modes on a host that fails, and on input that stock mishandles. */
#include "../ring/fixture.h"
#include "toy_cipher.h"

static IO_CACHE cache;
static size_t disk_room = SIZE_MAX, memory_limit = SIZE_MAX;
static unsigned waits, reports, loud_allocations;
static int live_allocations;

static ssize_t limited_write(int fd, const void *bytes, size_t length) {
  if (disk_room == 0) return errno = ENOSPC, -1;
  length = length < disk_room ? length : disk_room;
  disk_room -= length;
  return write(fd, bytes, length);
}

static int wait_twice(int fd, unsigned attempt) {
  (void)fd;
  CHECK_EQ(attempt, waits++);
  if (attempt == 1) disk_room = SIZE_MAX;
  return 1;
}

static void count_report(int writing, int fd, int error, unsigned long flags) {
  CHECK(writing && fd == log_file && error == ENOSPC && (flags & MY_WME));
  reports++;
}

static void *limited_allocate(size_t size, unsigned long flags) {
  CHECK(!(flags & MY_WAIT_IF_FULL));
  loud_allocations += (flags & MY_WME) != 0;
  return size > memory_limit ? NULL : (live_allocations++, malloc(size));
}

static void counted_free(void *memory) { live_allocations--, free(memory); }

static void open_writer(unsigned long flags) {
  CHECK_EQ(init_io_cache(&cache, log_file, 8192, WRITE_CACHE, 0, 0, flags), 0);
}

CASE(a_retry_never_doubles_bytes_in_an_append_only_file) {
  enum { LENGTH = 40000 };
  for (size_t room = 0; room < LENGTH; room += 1237) {
    CHECK_EQ(ftruncate(log_file, 0), 0);
    open_writer(0);
    disk_room = room;
    CHECK(my_b_write(&cache, pattern, LENGTH) || flush_io_cache(&cache));
    CHECK(errno == ENOSPC && cache.error == -1);
    disk_room = SIZE_MAX;
    uint64_t taken = my_b_tell(&cache);
    CHECK_EQ(my_b_write(&cache, pattern + taken, LENGTH - taken), 0);
    CHECK_EQ(end_io_cache(&cache), 0);
    expect_file(LENGTH);
  }
  CHECK_EQ(reports, 0);
}

CASE(a_rollback_after_a_failed_flush_rewrites_what_was_sent) {
  CHECK_EQ(fcntl(log_file, F_SETFL, 0), 0);
  open_writer(MY_WME);
  CHECK_EQ(my_b_write(&cache, pattern, 100) | my_b_write(&cache, pattern, 900), 0);
  disk_room = 500;
  FAILS(flush_io_cache(&cache), ENOSPC);
  CHECK_EQ(reports, 1);
  my_b_seek(&cache, 100000);
  CHECK_EQ(my_b_tell(&cache), 1000);
  CHECK_EQ(reinit_io_cache(&cache, WRITE_CACHE, 100, 0, 0), 0);
  disk_room = SIZE_MAX;
  CHECK_EQ(my_b_write(&cache, pattern + 100, 900) | end_io_cache(&cache), 0);
  expect_file(1000);
}

CASE(a_full_disk_is_waited_for_when_asked) {
  open_writer(MY_WME | MY_WAIT_IF_FULL);
  disk_room = 10;
  CHECK_EQ(my_b_write(&cache, pattern, 1000) | end_io_cache(&cache), 0);
  CHECK(waits == 2 && reports == 0);
  expect_file(1000);
}

CASE(a_buffer_shrinks_until_it_fits) {
  memory_limit = 100000;
  CHECK_EQ(init_io_cache(&cache, log_file, SIZE_MAX, WRITE_CACHE, 0, 0, MY_WME), 0);
  CHECK(cache.buffer_length > 65536 && cache.buffer_length <= memory_limit);
  CHECK_EQ(end_io_cache(&cache) | (int)loud_allocations, 0);
  memory_limit = 0;
  for (enum cache_type type = READ_CACHE; type <= READ_FIFO; type++) {
    CHECK_EQ(init_io_cache(&cache, log_file, 1 << 20, type, 0, 0, MY_WME | MY_WAIT_IF_FULL), 2);
    CHECK_EQ(end_io_cache(&cache), 0);
  }
  CHECK_EQ(loud_allocations, 4);
}

CASE(a_patch_may_run_past_the_pending_bytes_but_not_start_there) {
  CHECK_EQ(fcntl(log_file, F_SETFL, 0), 0);
  open_writer(0);
  CHECK_EQ(my_b_write(&cache, pattern, 50) | my_b_write(&cache, pattern, 50), 0);
  CHECK_EQ(my_block_write(&cache, pattern + 50, 20000, 50), 0);
  CHECK_EQ(my_b_tell(&cache), 20050);
  FAILS(my_block_write(&cache, pattern, 1, 20051), EINVAL);
  CHECK_EQ(end_io_cache(&cache), 0);
  expect_file(20050);
}

CASE(a_cache_that_never_spilled_can_meet_its_end_repeatedly) {
  static uint8_t got[20000];
  CHECK_EQ(open_cached_file(&cache, "/nonexistent", NULL, 8192, 0), 0);
  CHECK_EQ(my_b_write(&cache, pattern, 10), 0);
  FAILS(flush_io_cache(&cache), ENOENT);
  CHECK_EQ(reinit_io_cache(&cache, READ_CACHE, 10, 0, 0), 0);
  for (int i = 0; i < 2; i++) CHECK(my_b_read(&cache, got, sizeof got) == 1 && cache.error == 0);
  close_cached_file(&cache);
}

CASE(an_encrypted_file_never_holds_plaintext) {
  enum { LENGTH = 50000 };
  static uint8_t got[LENGTH];
  _my_b_encr_read = toy_cipher_read, _my_b_encr_write = toy_cipher_write;
  CHECK_EQ(open_cached_file(&cache, NULL, NULL, 8192, 0), 0);
  CHECK_EQ(my_b_write(&cache, pattern, LENGTH), 0);
  CHECK_EQ(reinit_io_cache(&cache, WRITE_CACHE, 12345, 0, 0), 0);
  FAILS(my_block_write(&cache, pattern, 10, 0), EINVAL);
  CHECK_EQ(my_b_write(&cache, pattern + 12345, LENGTH - 12345) | flush_io_cache(&cache), 0);
  CHECK_EQ(pread(cache.file, got, LENGTH, 0), LENGTH);
  toy_cipher(got, got, LENGTH);
  CHECK(!memcmp(got, pattern, LENGTH));
  close_cached_file(&cache);
}

static int fail_to_decrypt(IO_CACHE *hooked, uint8_t *to, size_t count) {
  (void)to, (void)count;
  hooked->error = -1;
  return errno = EIO, 1;
}

CASE(a_failed_rollback_of_an_encrypted_file_takes_no_writes_until_it_is_repeated) {
  enum { LENGTH = 30000, SAVEPOINT = 12345 };
  _my_b_encr_read = fail_to_decrypt, _my_b_encr_write = toy_cipher_write;
  CHECK_EQ(open_cached_file(&cache, NULL, NULL, 8192, 0), 0);
  CHECK_EQ(my_b_write(&cache, pattern, LENGTH), 0);
  FAILS(reinit_io_cache(&cache, WRITE_CACHE, SAVEPOINT, 0, 0), EIO);
  FAILS(my_b_write(&cache, pattern, 1), EBADF);
  _my_b_encr_read = toy_cipher_read;
  CHECK_EQ(reinit_io_cache(&cache, WRITE_CACHE, SAVEPOINT, 0, 0), 0);
  CHECK(cache.pos_in_file == 8192 && my_b_tell(&cache) == SAVEPOINT);
  CHECK(!memcmp(cache.buffer, pattern + 8192, SAVEPOINT - 8192));
  close_cached_file(&cache);
}

CASE(formats_that_crash_stock) {
  CHECK_EQ(open_cached_file(&cache, NULL, NULL, 8192, 0), 0);
  CHECK_EQ(my_b_printf(&cache, "%-3d|%", 7), 0);
  FAILS(my_b_printf(&cache, "%s", NULL), EINVAL);
  FAILS(my_b_printf(&cache, "%.*b", -1, "x"), EINVAL);
  FAILS(my_b_printf(&cache, NULL), EINVAL);
  CHECK(my_b_tell(&cache) == 5 && !memcmp(cache.buffer, "  7|%", 5));
  close_cached_file(&cache);
}

CASE(the_wrong_type_is_refused) {
  FAILS(init_io_cache(&cache, log_file, 0, (enum cache_type)9, 0, 0, 0), EINVAL);
  FAILS(init_io_cache(&cache, -1, 0, SEQ_READ_APPEND, 0, 0, 0), EBADF);
  CHECK_EQ(my_b_get(&cache), my_b_EOF);
  CHECK_EQ(init_io_cache(&cache, log_file, 0, READ_CACHE, 0, 0, 0), 0);
  FAILS(my_b_write(&cache, pattern, 1), EBADF);
  FAILS(my_b_append(&cache, pattern, 1), EINVAL);
  CHECK_EQ(
      reinit_io_cache(&cache, WRITE_CACHE, 0, 0, 0) | reinit_io_cache(&cache, READ_CACHE, 0, 0, 0),
      0);
  FAILS(my_b_write(&cache, pattern, 1), EBADF);
  CHECK_EQ(end_io_cache(&cache), 0);
}

static void (*current_case)(void);

static void on_limited_host(void) {
  CHECK_EQ(end_io_cache(LOG), 0);
  penstock_host host = {.struct_size = sizeof host,
                        .write = limited_write,
                        .wait_for_space = wait_twice,
                        .report_file_error = count_report,
                        .allocate = limited_allocate,
                        .free = counted_free};
  CHECK_EQ(penstock_set_host(&host), 0);
  current_case();
  CHECK_EQ(live_allocations, 0);
}

static void around(void (*body)(void)) { current_case = body, with_log(on_limited_host); }

int main(int argc, char **argv) { return run_cases(argc, argv, around); }
