/* Shares and slaves where stock hangs, crashes or misplaces itself. */
#include "../ring/fixture.h"

enum { READERS = 3, LENGTH = 300000 };

static IO_CACHE master, copies[READERS], writer;
static IO_CACHE_SHARE share;
static task readers[READERS];

/* Reader `id` starts by jumping ahead as MyISAM's repair does, each by a different amount. */
static int read_to_end(uint64_t id) {
  IO_CACHE *cache = &copies[id];
  uint8_t got[1000];
  uint64_t at = id * 15000;
  cache->pos_in_file = at;
  for (; my_b_read(cache, got, sizeof got) == 0; at += sizeof got) {
    CHECK(!memcmp(got, pattern + at, sizeof got));
    CHECK_EQ(my_b_tell(cache), at + sizeof got);
  }
  CHECK_EQ(cache->error, 0);
  remove_io_thread(cache);
  return (int)at;
}

static void start_readers(int file, IO_CACHE *source) {
  CHECK_EQ(init_io_cache(&master, file, 8192, READ_CACHE, 0, 0, MY_DONT_CHECK_FILESIZE), 0);
  init_io_cache_share(&master, &share, source, READERS + (source != NULL));
  for (int id = 0; id < READERS; id++)
    copies[id] = master, start(&readers[id], read_to_end, (uint64_t)id);
}

static void finish_readers(void) {
  for (int id = 0; id < READERS; id++) CHECK_EQ(finish(&readers[id]), LENGTH);
  CHECK_EQ(share.total_threads, 0);
  CHECK_EQ(end_io_cache(&master), 0);
}

CASE(readers_of_a_file_each_see_it_from_their_own_start) {
  CHECK_EQ(write(log_file, pattern, LENGTH), LENGTH);
  start_readers(log_file, NULL);
  finish_readers();
}

CASE(a_writer_may_write_many_buffers_at_once_and_go_on_after_leaving) {
  CHECK_EQ(init_io_cache(&writer, log_file, 8192, WRITE_CACHE, 0, 0, 0), 0);
  start_readers(-1, &writer);
  CHECK_EQ(my_b_write(&writer, pattern, LENGTH), 0);
  remove_io_thread(&writer);
  finish_readers();
  CHECK_EQ(my_b_write(&writer, pattern + LENGTH, 20000), 0);
  CHECK_EQ(end_io_cache(&writer), 0);
  expect_file(LENGTH + 20000);
}

CASE(a_slave_knows_its_position_and_does_not_steal_its_masters_bytes) {
  static uint8_t got[20000];
  IO_CACHE slave;
  CHECK_EQ(write(log_file, pattern, LENGTH), LENGTH);
  CHECK_EQ(init_io_cache(&master, log_file, 8192, READ_CACHE, 0, 0, 0), 0);
  CHECK_EQ(my_b_read(&master, got, 10), 0);
  CHECK_EQ(init_slave_io_cache(&master, &slave), 0);
  for (uint64_t turn = 0; turn < 10; turn++) {
    IO_CACHE *cursor = turn % 2 ? &master : &slave;
    uint64_t at = 10 + turn / 2 * sizeof got;
    CHECK_EQ(my_b_tell(cursor), at);
    CHECK_EQ(my_b_read(cursor, got, sizeof got), 0);
    CHECK(!memcmp(got, pattern + at, sizeof got));
  }
  end_slave_io_cache(&slave);
  CHECK_EQ(end_io_cache(&master), 0);
}

CASE(measuring_the_file_does_not_move_a_slave) {
  static uint8_t got[20000];
  IO_CACHE slave;
  CHECK_EQ(write(log_file, pattern, LENGTH), LENGTH);
  CHECK_EQ(init_io_cache(&master, log_file, 8192, READ_CACHE, 0, 0, 0), 0);
  CHECK_EQ(init_slave_io_cache(&master, &slave) | my_b_read(&slave, got, 10), 0);
  CHECK_EQ(my_b_filelength(&master), LENGTH);
  CHECK_EQ(my_b_read(&slave, got, sizeof got), 0);
  CHECK(!memcmp(got, pattern + 10, sizeof got));
  end_slave_io_cache(&slave);
  CHECK_EQ(end_io_cache(&master), 0);
}

int main(int argc, char **argv) { return run_cases(argc, argv, with_log); }
