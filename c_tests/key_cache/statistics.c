/* What each call adds to the stock counters, which the server's own tests print. */
#include "fixture.h"

#define CHECK_COUNTS(read_requests_, reads_, write_requests_, writes_)                       \
  do {                                                                                       \
    KEY_CACHE_STATISTICS now = statistics();                                                 \
    CHECK_EQ(now.read_requests, read_requests_);                                             \
    CHECK_EQ(now.reads, reads_);                                                             \
    CHECK_EQ(now.write_requests, write_requests_);                                           \
    CHECK_EQ(now.writes, writes_);                                                           \
    CHECK_EQ(now.blocks_warm, 0);                                                            \
  } while (0)

CASE(reads_count_blocks_touched_and_missed) {
  open_cache(KIB, MIB);
  CHECK(reads_as(file, KIB - 1, KIB + 2, OLD));
  CHECK_COUNTS(3, 3, 0, 0);
  CHECK(reads_as(file, 0, 4 * KIB, OLD));
  CHECK_COUNTS(7, 4, 0, 0);
}

CASE(only_a_partial_write_to_an_absent_block_counts_a_read) {
  open_cache(4 * KIB, MIB);
  CHECK_EQ(put(file, 0, 8 * KIB, NEW), 0);
  CHECK_COUNTS(0, 0, 2, 0);
  CHECK_EQ(put(file, 9 * KIB, KIB, NEW), 0);
  CHECK_COUNTS(0, 1, 3, 0);
  CHECK_EQ(put(file, 11 * KIB, 8, NEW), 0);
  CHECK(reads_as(file, 8 * KIB, KIB, OLD));
  CHECK_COUNTS(1, 1, 4, 0);
  CHECK_EQ(statistics().blocks_changed, 3);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK_COUNTS(1, 1, 4, 3);
  CHECK_EQ(statistics().blocks_changed, 0);
}

CASE(write_through_counts_once_a_call_or_once_a_block_when_partitioned) {
  open_cache(KIB, MIB);
  CHECK_EQ(put_through(file, 0, 3 * KIB, NEW), 0);
  CHECK_COUNTS(0, 0, 4, 1);
  CHECK_EQ(statistics().blocks_changed, 0);
  CHECK(hits_as(file, 0, 3 * KIB, NEW));
  CHECK(repartition(KIB, MIB, 2) > 0);
  CHECK_EQ(put_through(file, 0, 3 * KIB, NEWER), 0);
  CHECK_COUNTS(0, 0, 6, 3);
}

CASE(insert_counts_every_block_and_absent_partial_ones_twice) {
  open_cache(2 * KIB, MIB);
  CHECK_EQ(insert(file, KIB, 5 * KIB, OLD), 0);
  CHECK_COUNTS(3, 4, 0, 0);
  CHECK_EQ(insert(file, KIB, 5 * KIB, OLD), 0);
  CHECK_COUNTS(6, 7, 0, 0);
  CHECK_EQ(statistics().blocks_changed, 0);
  CHECK(hits_as(file, KIB, 5 * KIB, OLD));
}

CASE(blocks_used_is_a_high_water_mark) {
  size_t blocks = open_cache(KIB, MIB);
  CHECK(reads_as(file, 0, 10 * KIB, OLD));
  CHECK_EQ(statistics().blocks_unused, blocks - 10);
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  CHECK(reads_as(other_file, 0, 4 * KIB, OLD));
  CHECK_EQ(reset_key_cache_counters("unused", cache, NULL), 0);
  CHECK_COUNTS(0, 0, 0, 0);
  CHECK_EQ(statistics().blocks_used, 10);
  CHECK_EQ(statistics().blocks_unused, blocks - 4);
}

CASE(partitions_add_up_to_the_total) {
  enum { PARTITIONS = 3, FIELDS = sizeof(KEY_CACHE_STATISTICS) / sizeof(uint64_t) };
  CHECK(init(KIB, MIB, PARTITIONS) > 0);
  configure("write_behind=0");
  CHECK(reads_as(file, 0, 10 * KIB, OLD));
  put_blocks(KIB, 20, 5, NEW);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  put_blocks(KIB, 30, 2, NEW);
  union {
    KEY_CACHE_STATISTICS named;
    uint64_t field[FIELDS];
  } rest = {statistics()}, part;
  for (unsigned number = 1; number <= PARTITIONS; number++) {
    get_key_cache_statistics(cache, number, &part.named);
    CHECK_EQ(part.named.block_size, KIB);
    CHECK_EQ(part.named.read_requests, 3 + (number - 1 == (unsigned)file % PARTITIONS));
    for (int i = 0; i < FIELDS; i++) rest.field[i] -= part.field[i];
  }
  rest.named.block_size = 0;
  for (int i = 0; i < FIELDS; i++) CHECK_EQ(rest.field[i], 0);
}

CASE(stale_partition_number_is_harmless) {
  open_cache(KIB, MIB);
  KEY_CACHE_STATISTICS row = {0};
  get_key_cache_statistics(cache, 7, &row);
  CHECK_EQ(row.mem_size, MIB);
  CHECK(repartition(KIB, MIB, 2) > 0);
  for (unsigned number = 3; number < 70; number++) {
    row.mem_size = 0;
    get_key_cache_statistics(cache, number, &row);
    /* The server hides such a row. */
    CHECK_EQ(row.mem_size, 0);
  }
}

static void *read_ten_blocks(void *unused) {
  CHECK(reads_as(file, 0, 10 * KIB, OLD));
  return unused;
}

CASE(counts_outlive_their_threads) {
  open_cache(KIB, MIB);
  for (int i = 0; i < 50; i++) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, read_ten_blocks, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
  }
  CHECK_COUNTS(500, 10, 0, 0);
  CHECK_EQ(reset_key_cache_counters(NULL, cache, NULL), 0);
  CHECK_COUNTS(0, 0, 0, 0);
}
