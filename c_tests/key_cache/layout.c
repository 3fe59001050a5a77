/* Compiled against MariaDB's own headers alone, and linked to Penstock. */
#include <my_global.h>

#include <keycache.h>

#include "check.h"
#include "layout_facts.h"

static void layouts_match_mariadb(void) {
  static const layout_fact facts[] = {LAYOUT_FACTS};
  for (size_t i = 0; i < sizeof facts / sizeof *facts; i++) {
    if (penstock_facts[i].value != facts[i].value) fprintf(stderr, "%s\n", facts[i].name);
    CHECK_EQ(penstock_facts[i].value, facts[i].value);
  }
}

static void default_cache_starts_zeroed(void) {
  static const KEY_CACHE zeroed;
  CHECK(dflt_key_cache == &dflt_key_cache_var);
  CHECK(!memcmp(dflt_key_cache, &zeroed, sizeof zeroed));
}

static void every_function_works_through_mariadb_prototypes(void) {
  KEY_CACHE *cache = dflt_key_cache = calloc(1, sizeof *cache);
  CHECK(cache);
  int fd = scratch_file();
  ulonglong dirty_partitions = 0;
  uchar page[1024] = "a page", copy[1024];
  CHECK(init_key_cache(cache, 1024, 1 << 20, 100, 300, 512, 0) > 0);
  CHECK_EQ(key_cache_write(cache, fd, &dirty_partitions, 1024, 3, page, 1024, 1024, 1), 0);
  change_key_cache_param(cache, 50, 200);
  CHECK(resize_key_cache(cache, 2048, 2 << 20, 100, 300, 512) > 0);
  CHECK(repartition_key_cache(cache, 1024, 3 << 20, 100, 300, 512, 3) > 0);
  CHECK_EQ(reset_key_cache_counters("default", cache, NULL), 0);
  CHECK_EQ(key_cache_insert(cache, fd, 1024, 3, page, 1024), 0);
  CHECK(key_cache_read(cache, fd, 1024, 3, copy, 1024, 1024, 0) == copy);
  CHECK(!memcmp(copy, page, 1024));
  CHECK_EQ(flush_key_blocks(cache, fd, &dirty_partitions, FLUSH_RELEASE), 0);
  CHECK_EQ(lseek(fd, 0, SEEK_END), 2048);

  KEY_CACHE_STATISTICS statistics;
  get_key_cache_statistics(cache, 0, &statistics);
  CHECK_EQ(statistics.read_requests, 2);
  CHECK_EQ(statistics.mem_size, 3 << 20);
  CHECK_EQ(cache->key_cache_mem_size, 3 << 20);
  CHECK_EQ(cache->partitions, 3);
  end_key_cache(cache, 1);
  free(cache);
}

int main(void) {
  RUN(layouts_match_mariadb);
  RUN(default_cache_starts_zeroed);
  RUN(every_function_works_through_mariadb_prototypes);
  return 0;
}
