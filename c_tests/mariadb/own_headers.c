/* A program that knows only MariaDB's headers, linked to libpenstock.so alone. */
#include <my_global.h>

#include <keycache.h>
#include <my_sys.h>

#include "check.h"

static void key_cache_round_trip(void) {
  uchar page[1024], copy[1024];
  memset(page, 'k', sizeof page);
  int fd = scratch_file();
  CHECK(dflt_key_cache == &dflt_key_cache_var);
  CHECK(init_key_cache(dflt_key_cache, 1024, 1 << 20, 0, 0, 0, 0) > 0);
  CHECK(dflt_key_cache->key_cache_inited && dflt_key_cache->can_be_used);
  CHECK_EQ(key_cache_write(dflt_key_cache, fd, NULL, 1024, 3, page, 1024, 1024, 1), 0);
  CHECK(key_cache_read(dflt_key_cache, fd, 1024, 3, copy, 1024, 1024, 0) == copy);
  CHECK_EQ(memcmp(page, copy, sizeof page), 0);

  KEY_CACHE_STATISTICS statistics;
  get_key_cache_statistics(dflt_key_cache, 0, &statistics);
  CHECK_EQ(statistics.blocks_changed, 1);
  CHECK_EQ(flush_key_blocks(dflt_key_cache, fd, NULL, FLUSH_RELEASE), 0);
  CHECK_EQ(lseek(fd, 0, SEEK_END), 2048);
  end_key_cache(dflt_key_cache, 1);
  close(fd);
}

/* my_b_write, my_b_read and my_b_tell are MariaDB's inline functions here. */
static void io_cache_round_trip(void) {
  IO_CACHE cache;
  CHECK_EQ(open_cached_file(&cache, NULL, "own", 8192, MYF(0)), 0);
  for (int i = 0; i < 10000; i++) CHECK_EQ(my_b_write(&cache, (uchar *)&i, sizeof i), 0);
  CHECK_EQ(my_b_tell(&cache), 10000 * sizeof(int));
  CHECK_EQ(reinit_io_cache(&cache, READ_CACHE, 0, 0, 0), 0);
  for (int i = 0, value; i < 10000; i++) {
    CHECK_EQ(my_b_read(&cache, (uchar *)&value, sizeof value), 0);
    CHECK_EQ(value, i);
  }
  CHECK_EQ(my_b_get(&cache), my_b_EOF);
  close_cached_file(&cache);
}

int main(void) {
  RUN(key_cache_round_trip);
  RUN(io_cache_round_trip);
  return 0;
}
