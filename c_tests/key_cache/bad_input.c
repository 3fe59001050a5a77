/* Bad arguments give the call's error result and errno, and leave the cache as it was. */
#include <fcntl.h>

#include "fixture.h"

static unsigned char page[KIB];

static void open_with_one_dirty_block(void) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 1, 1, NEW);
}

static void check_nothing_changed(void) {
  CHECK_EQ(statistics().mem_size, MIB);
  CHECK_EQ(statistics().block_size, KIB);
  CHECK_EQ(statistics().blocks_changed, 1);
  CHECK(hits_as(file, KIB, KIB, NEW));
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  CHECK(file_holds(file, 0, KIB, OLD) && file_holds(file, KIB, KIB, NEW));
  CHECK_EQ(file_length(file), FILE_BYTES);
}

CASE(null_cache) {
  cache = NULL;
  CHECK_EQ(touch(file, 0, KIB), EINVAL);
  CHECK_EQ(put(file, 0, KIB, NEW), EINVAL);
  CHECK_EQ(insert(file, 0, KIB, NEW), EINVAL);
  CHECK_EQ(flush(file, FLUSH_KEEP), EINVAL);
  CHECK_EQ(preload(file, 0, KIB), EINVAL);
  CHECK_EQ(checkpoint(false), EINVAL);
  CHECK_REFUSED(init_key_cache(NULL, KIB, MIB, 0, 0, 0, 0), 0, EINVAL);
  CHECK_REFUSED(resize(KIB, MIB), 0, EINVAL);
  CHECK_REFUSED(repartition_key_cache(NULL, KIB, MIB, 0, 0, 0, 2), 0, EINVAL);
  CHECK_REFUSED(reset_key_cache_counters(NULL, NULL, NULL), 1, EINVAL);
  change_key_cache_param(NULL, 50, 100);
  CHECK_EQ(statistics().reads, UINT64_MAX);
  CHECK(file_holds(file, 0, KIB, OLD));
}

CASE(null_buffer) {
  open_with_one_dirty_block();
  CHECK_EQ(get(file, KIB, KIB, NULL), EINVAL);
  CHECK_REFUSED(key_cache_write(cache, file, NULL, 0, 3, NULL, KIB, KIB, 1), 1, EINVAL);
  CHECK_REFUSED(key_cache_write(cache, file, NULL, 0, 3, NULL, KIB, KIB, 0), 1, EINVAL);
  CHECK_REFUSED(key_cache_insert(cache, file, 0, 3, NULL, KIB), 1, EINVAL);
  get_key_cache_statistics(cache, 0, NULL);
  check_nothing_changed();
}

CASE(null_file_extra_is_fine) {
  CHECK(init(KIB, MIB, 4) > 0);
  make_bytes(page, 0, KIB, NEW);
  CHECK_EQ(key_cache_write(cache, file, NULL, 0, 3, page, KIB, KIB, 1), 0);
  CHECK_EQ(flush_key_blocks(cache, file, NULL, FLUSH_KEEP), 0);
  CHECK(file_holds(file, 0, KIB, NEW));
}

CASE(empty_requests_do_nothing) {
  open_with_one_dirty_block();
  CHECK_EQ(get(file, 100, 0, page), 0);
  CHECK_EQ(put(file, 2 * FILE_BYTES + 100, 0, NEW), 0);
  CHECK_EQ(put_through(file, 2 * FILE_BYTES, 0, NEW), 0);
  CHECK_EQ(insert(file, 0, 0, NEW), 0);
  check_nothing_changed();
}

CASE(negative_or_closed_descriptor) {
  open_with_one_dirty_block();
  /* It has been in use, so that the cache may remember it. */
  CHECK_EQ(put(other_file, 0, KIB, NEW), 0);
  CHECK_EQ(flush(other_file, FLUSH_RELEASE), 0);
  CHECK_EQ(close(other_file), 0);
  const int bad[] = {-1, INT_MIN, other_file, INT_MAX};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    CHECK_EQ(touch(bad[i], 0, KIB), EBADF);
    CHECK_EQ(put(bad[i], 0, KIB, NEW), EBADF);
    CHECK_EQ(put(bad[i], 10, 8, NEW), EBADF);
    CHECK_EQ(put_through(bad[i], 0, KIB, NEW), EBADF);
    CHECK_EQ(insert(bad[i], 0, KIB, NEW), EBADF);
    CHECK_EQ(preload(bad[i], 0, KIB), EBADF);
    CHECK_EQ(flush(bad[i], FLUSH_KEEP), bad[i] < 0 ? EBADF : 0);
  }
  check_nothing_changed();
}

CASE(read_only_descriptor_fails_at_write_back) {
  open_with_one_dirty_block();
  char path[64];
  snprintf(path, sizeof path, "/proc/self/fd/%d", other_file);
  int read_only = open(path, O_RDONLY);
  CHECK(reads_as(read_only, 0, KIB, OLD));
  CHECK_EQ(put(read_only, 0, KIB, NEW), 0);
  CHECK_EQ(flush(read_only, FLUSH_KEEP), EBADF);
  CHECK(hits_as(read_only, 0, KIB, NEW));
  CHECK_EQ(flush(read_only, FLUSH_RELEASE), EBADF);
  check_nothing_changed();
}

CASE(overflowing_offset) {
  open_with_one_dirty_block();
  const uint64_t bad[] = {UINT64_MAX, UINT64_MAX - KIB + 1, (uint64_t)INT64_MAX + 1,
                          INT64_MAX - 100};
  for (size_t i = 0; i < COUNT_OF(bad); i++) {
    const int errors[] = {touch(file, bad[i], KIB), put(file, bad[i], KIB, NEW),
                          put_through(file, bad[i], KIB, NEW), insert(file, bad[i], KIB, NEW),
                          preload(file, bad[i], KIB)};
    for (size_t call = 0; call < COUNT_OF(errors); call++) CHECK_EQ(errors[call], EINVAL);
  }
  check_nothing_changed();
}

CASE(unknown_flush_type) {
  open_with_one_dirty_block();
  CHECK_EQ(flush(file, (enum flush_type)5), EINVAL);
  CHECK_EQ(flush(file, (enum flush_type)(-1)), EINVAL);
  check_nothing_changed();
}

static void check_geometry_is_refused(unsigned block_size, size_t memory, unsigned partitions,
                                      int error) {
  CHECK_REFUSED(init(block_size, memory, partitions), 0, error);
  CHECK(!cache->can_be_used);
  write_directly(file, KIB, KIB, OLD);
  open_with_one_dirty_block();
  CHECK_REFUSED(repartition(block_size, memory, partitions), 0, error);
  CHECK_REFUSED(resize(block_size, memory), 0, error);
  check_nothing_changed();
  end_and_check_for_leaks();
}

CASE(bad_block_size) {
  const unsigned bad[] = {0, 1, 256, 511, 513, 1000, 16384 + 512, 1u << 31, UINT_MAX};
  for (size_t i = 0; i < COUNT_OF(bad); i++) check_geometry_is_refused(bad[i], 2 * MIB, 0, EINVAL);
}

CASE(impossible_size) {
  check_geometry_is_refused(KIB, SIZE_MAX, 0, ENOMEM);
  check_geometry_is_refused(512, SIZE_MAX / 2, 64, ENOMEM);
  check_geometry_is_refused(KIB, (size_t)1 << 50, 0, ENOMEM);
}

CASE(too_many_partitions) {
  check_geometry_is_refused(KIB, 2 * MIB, 65, EINVAL);
  check_geometry_is_refused(KIB, 2 * MIB, UINT_MAX, EINVAL);
}
