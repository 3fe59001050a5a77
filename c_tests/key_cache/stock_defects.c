/* What MariaDB 10.11's own key cache gets wrong, and Penstock must get right. */
#include "fixture.h"

static armed_rule *fail_writes(int fd) {
  return ARM(HOST_WRITE, fd, .times = ALWAYS, .error = EIO);
}

CASE(failed_flush_keeps_the_block_and_it_can_be_touched) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 1, 2, NEW);
  armed_rule *fault = fail_writes(file);
  CHECK_EQ(flush(file, FLUSH_KEEP), EIO);
  CHECK_EQ(statistics().blocks_changed, 2);
  CHECK(hits_as(file, KIB, 2 * KIB, NEW));
  put_blocks(KIB, 2, 1, NEWER);
  host_lift(fault);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, KIB, KIB, NEW) && file_holds(file, 2 * KIB, KIB, NEWER));
}

CASE(failed_eviction_keeps_the_block_and_blames_its_own_file) {
  size_t blocks = open_cache(KIB, LEAST_MEMORY(KIB));
  put_blocks(KIB, 0, blocks, NEW);
  armed_rule *fault = fail_writes(file);
  crowd_with_other_file();
  CHECK(host_fired(fault));
  CHECK_EQ(flush(other_file, FLUSH_KEEP), 0);
  CHECK(hits_as(file, 0, blocks * KIB, NEW));
  host_lift(fault);
  CHECK_EQ(flush(file, FLUSH_KEEP), EIO);
  CHECK(file_holds(file, 0, blocks * KIB, NEW));
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
}

CASE(failed_read_is_an_error_and_caches_nothing) {
  size_t blocks = open_cache(KIB, MIB);
  ARM(HOST_READ, file, .error = EIO);
  CHECK_EQ(touch(file, KIB, KIB), EIO);
  CHECK_EQ(statistics().blocks_unused, blocks);
  CHECK(reads_as(file, KIB, KIB, OLD));
}

CASE(failed_read_beside_dirty_bytes_keeps_them) {
  open_cache(4 * KIB, MIB);
  CHECK_EQ(put(file, KIB, KIB, NEW), 0);
  ARM(HOST_READ, file, .error = EIO);
  CHECK_EQ(touch(file, 0, 4 * KIB), EIO);
  CHECK(reads_as(file, 0, KIB, OLD) && reads_as(file, KIB, KIB, NEW));
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, KIB, KIB, NEW));
}

CASE(repartitioning_keeps_dirty_data) {
  CHECK(init(KIB, MIB, 2) > 0);
  put_blocks(KIB, 0, 8, NEW);
  CHECK(repartition(KIB, MIB, 4) > 0);
  CHECK(file_holds(file, 0, 8 * KIB, NEW));
  put_blocks(KIB, 0, 8, NEWER);
  cache->param_partitions = 0;
  CHECK(resize(KIB, MIB) > 0);
  CHECK(file_holds(file, 0, 8 * KIB, NEWER));
}

CASE(resizing_a_partitioned_cache_to_zero_keeps_dirty_data) {
  CHECK(init(KIB, MIB, 2) > 0);
  put_blocks(KIB, 0, 8, NEW);
  CHECK_EQ(resize(KIB, 0), -1);
  CHECK_EQ(statistics().mem_size, 0);
  CHECK(file_holds(file, 0, 8 * KIB, NEW));
}

static void check_gap(size_t length, size_t start, bool resident) {
  int fd = file_of(length, OLD);
  if (resident) CHECK(reads_as(fd, 0, length, OLD));
  CHECK_EQ(put(fd, start, 100, NEW), 0);
  CHECK(reads_as(fd, length, start - length, ZEROS));
  CHECK(reads_as(fd, 0, length, OLD) && reads_as(fd, start, 100, NEW));
  CHECK_EQ(touch(fd, start, 101), FILE_TOO_SHORT);
  CHECK_EQ(flush(fd, FLUSH_RELEASE), 0);
  CHECK_EQ(file_length(fd), start + 100);
  CHECK(file_holds(fd, 0, length, OLD) && file_holds(fd, start, 100, NEW));
  CHECK(file_holds(fd, length, start - length, ZEROS));
  CHECK_EQ(close(fd), 0);
}

static void check_gaps(bool resident) {
  open_cache(4 * KIB, MIB);
  const size_t lengths[] = {1, 300, 512, 1000}, starts[] = {1010, 1024, 1500, 3996};
  for (size_t i = 0; i < COUNT_OF(lengths); i++)
    for (size_t j = 0; j < COUNT_OF(starts); j++) check_gap(lengths[i], starts[j], resident);
}

CASE(gap_in_an_absent_block_reads_as_zeros) { check_gaps(false); }

CASE(gap_in_a_resident_block_reads_as_zeros) { check_gaps(true); }

CASE(hole_of_whole_blocks_reads_as_zeros_once_flushed) {
  open_cache(KIB, MIB);
  int fd = file_of(300, OLD);
  CHECK(reads_as(fd, 0, 300, OLD));
  CHECK_EQ(put(fd, 5 * KIB + 10, 100, NEW), 0);
  CHECK_EQ(flush(fd, FLUSH_KEEP), 0);
  CHECK(reads_as(fd, 300, 5 * KIB + 10 - 300, ZEROS));
}

CASE(reading_past_a_dirty_short_block_keeps_it) {
  open_cache(KIB, MIB);
  CHECK_EQ(put(file, FILE_BYTES, 100, NEW), 0);
  CHECK_EQ(touch(file, FILE_BYTES, 101), FILE_TOO_SHORT);
  CHECK_EQ(touch(file, FILE_BYTES + 600, 1), FILE_TOO_SHORT);
  CHECK(reads_as(file, FILE_BYTES, 100, NEW));
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, FILE_BYTES, 100, NEW));
  CHECK_EQ(file_length(file), FILE_BYTES + 100);
}

CASE(resetting_counters_keeps_blocks_changed) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 3, NEW);
  CHECK_EQ(reset_key_cache_counters(NULL, cache, NULL), 0);
  CHECK_EQ(statistics().blocks_changed, 3);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK_EQ(statistics().blocks_changed, 0);
}

CASE(eviction_does_not_undo_a_write_through) {
  size_t blocks = open_cache(KIB, LEAST_MEMORY(KIB));
  /* The first, absent blocks of the request push out the dirty ones that follow. */
  put_blocks(KIB, 4, blocks, NEW);
  CHECK_EQ(put_through(file, 0, (4 + blocks) * KIB - 100, NEWER), 0);
  CHECK(file_holds(file, 0, (4 + blocks) * KIB - 100, NEWER));
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  CHECK(file_holds(file, 0, (4 + blocks) * KIB - 100, NEWER));
  CHECK(file_holds(file, (4 + blocks) * KIB - 100, 100, NEW));
}

CASE(cache_that_fitted_no_partition_can_be_resized) {
  CHECK_EQ(init(KIB, KIB, 4), -1);
  cache->param_partitions = 0;
  CHECK(resize(KIB, MIB) > 0);
  CHECK(reads_as(file, 0, KIB, OLD) && hits_as(file, 0, KIB, OLD));
}
