#include "fixture.h"

#include <sys/stat.h>

enum { LEVEL = 3, DIVISION_LIMIT = 100, AGE_THRESHOLD = 300, HASH_SIZE = 512 };

static KEY_CACHE the_cache;
KEY_CACHE *cache = &the_cache;
int file, other_file;

static unsigned char byte_at(uint64_t offset, int version) {
  uint64_t mixed = (offset * 0x9e3779b97f4a7c15u) >> 40;
  return version == ZEROS ? 0 : (unsigned char)(1 + (mixed + (unsigned)version) % 255);
}

void make_bytes(unsigned char *bytes, uint64_t offset, size_t length, int version) {
  for (size_t i = 0; i < length; i++) bytes[i] = byte_at(offset + i, version);
}

bool bytes_are(const unsigned char *bytes, uint64_t offset, size_t length, int version) {
  for (size_t i = 0; i < length; i++) {
    if (bytes[i] == byte_at(offset + i, version)) continue;
    int found = 0;
    while (byte_at(offset + i, found) != bytes[i]) found++;
    fprintf(stderr, "byte %zu is of version %d, not %d\n", (size_t)offset + i, found, version);
    return false;
  }
  return true;
}

/* Exactly `length` bytes from the heap, where a sanitizer sees any overrun. */
static unsigned char *new_bytes(uint64_t offset, size_t length, int version) {
  unsigned char *bytes = malloc(length ? length : 1);
  CHECK(bytes);
  make_bytes(bytes, offset, length, version);
  return bytes;
}

static unsigned char *new_buffer(size_t length) { return new_bytes(0, length, 200); }

void write_directly(int fd, uint64_t offset, size_t length, int version) {
  unsigned char *bytes = new_bytes(offset, length, version);
  CHECK_EQ(pwrite(fd, bytes, length, (off_t)offset), length);
  free(bytes);
}

int file_of(size_t length, int version) {
  int fd = scratch_file();
  write_directly(fd, 0, length, version);
  return fd;
}

bool file_holds(int fd, uint64_t offset, size_t length, int version) {
  unsigned char *bytes = new_buffer(length);
  bool holds = pread(fd, bytes, length, (off_t)offset) == (ssize_t)length &&
               bytes_are(bytes, offset, length, version);
  free(bytes);
  return holds;
}

uint64_t file_length(int fd) {
  struct stat status;
  CHECK_EQ(fstat(fd, &status), 0);
  return (uint64_t)status.st_size;
}

void reuse_descriptor(int fd, int version) {
  int next = file_of(FILE_BYTES, version);
  CHECK_EQ(dup2(next, fd), fd);
  CHECK_EQ(close(next), 0);
}

int init(unsigned block_size, size_t memory, unsigned partitions) {
  cache->param_partitions = partitions;
  return init_key_cache(cache, block_size, memory, DIVISION_LIMIT, AGE_THRESHOLD, HASH_SIZE,
                        partitions);
}

int resize(unsigned block_size, size_t memory) {
  return resize_key_cache(cache, block_size, memory, DIVISION_LIMIT, AGE_THRESHOLD, HASH_SIZE);
}

int repartition(unsigned block_size, size_t memory, unsigned partitions) {
  cache->param_partitions = partitions;
  return repartition_key_cache(cache, block_size, memory, DIVISION_LIMIT, AGE_THRESHOLD, HASH_SIZE,
                               partitions);
}

void configure(const char *settings) {
  CHECK_EQ(penstock_key_cache_configure(cache, settings, NULL, 0), 0);
}

size_t open_cache(unsigned block_size, size_t memory) {
  int blocks = init(block_size, memory, 0);
  CHECK(blocks > 0);
  configure("write_behind=0");
  host_clear_log();
  return (size_t)blocks;
}

void write_behind_eagerly(void) {
  configure("write_behind=1,dirty_small_bytes=0,dirty_max_age_ms=4");
}

void end_and_check_for_leaks(void) {
  end_key_cache(cache, 1);
  CHECK_EQ(host_usage_now().live_allocations, 0);
  CHECK_EQ(host_usage_now().live_threads, 0);
}

int reported_error(void) {
  int error = errno;
  CHECK(error);
  CHECK_EQ(host_error, error);
  /* So that the next failure cannot pass on this one's report. */
  host_error = errno = 0;
  return error;
}

static int outcome(int result) {
  CHECK(result == 0 || result == 1);
  return result ? reported_error() : 0;
}

int get(int fd, uint64_t offset, size_t length, unsigned char *bytes) {
  unsigned char *result = key_cache_read(cache, fd, offset, LEVEL, bytes, length, length, 0);
  CHECK(!result || result == bytes);
  return outcome(!result);
}

int touch(int fd, uint64_t offset, size_t length) {
  unsigned char *bytes = new_buffer(length);
  int error = get(fd, offset, length, bytes);
  free(bytes);
  return error;
}

static int write_version(int fd, uint64_t offset, size_t length, int version, int defer) {
  unsigned char *bytes = new_bytes(offset, length, version);
  uint64_t dirty_partitions = 0;
  int error = outcome(
      key_cache_write(cache, fd, &dirty_partitions, offset, LEVEL, bytes, length, length, defer));
  free(bytes);
  return error;
}

int put(int fd, uint64_t offset, size_t length, int version) {
  return write_version(fd, offset, length, version, 1);
}

int put_through(int fd, uint64_t offset, size_t length, int version) {
  return write_version(fd, offset, length, version, 0);
}

int insert(int fd, uint64_t offset, size_t length, int version) {
  unsigned char *bytes = new_bytes(offset, length, version);
  int error = outcome(key_cache_insert(cache, fd, offset, LEVEL, bytes, length));
  free(bytes);
  return error;
}

int flush(int fd, enum flush_type type) {
  uint64_t dirty_partitions = UINT64_MAX;
  return outcome(flush_key_blocks(cache, fd, &dirty_partitions, type));
}

int preload(int fd, uint64_t offset, size_t length) {
  penstock_range range = {offset, length};
  return outcome(-penstock_key_cache_preload(cache, fd, &range, 1, NULL));
}

int checkpoint(bool sync) {
  penstock_checkpoint *started =
      penstock_key_cache_checkpoint_start(cache, sync ? PENSTOCK_CHECKPOINT_SYNC : 0);
  return outcome(started ? -penstock_key_cache_checkpoint_wait(started) : 1);
}

bool reads_as(int fd, uint64_t offset, size_t length, int version) {
  unsigned char *bytes = new_buffer(length);
  int error = get(fd, offset, length, bytes);
  if (error) fprintf(stderr, "the read failed with error %d\n", error);
  bool same = !error && bytes_are(bytes, offset, length, version);
  free(bytes);
  return same;
}

bool hits_as(int fd, uint64_t offset, size_t length, int version) {
  size_t before = host_count(HOST_READ, fd);
  return reads_as(fd, offset, length, version) && host_count(HOST_READ, fd) == before;
}

void put_blocks(size_t block_size, size_t first, size_t count, int version) {
  for (size_t block = first; block < first + count; block++)
    CHECK_EQ(put(file, block * block_size, block_size, version), 0);
}

void crowd_with_other_file(void) {
  /* An odd stride visits every KiB without looking like a scan. */
  for (size_t i = 0; i < 3 * FILE_BYTES / KIB; i++)
    CHECK(reads_as(other_file, i / 3 * 37 * KIB % FILE_BYTES, KIB, OLD));
}

KEY_CACHE_STATISTICS statistics(void) {
  KEY_CACHE_STATISTICS all;
  memset(&all, 0xff, sizeof all);
  get_key_cache_statistics(cache, 0, &all);
  return all;
}

penstock_key_cache_statistics activity(void) {
  penstock_key_cache_statistics all;
  CHECK_EQ(penstock_key_cache_get_statistics(cache, &all, sizeof all), 0);
  return all;
}

static void in_fixture(void (*body)(void)) {
  host_install();
  file = file_of(FILE_BYTES, OLD);
  other_file = file_of(FILE_BYTES, OLD);
  body();
  end_and_check_for_leaks();
}

int main(int argc, char **argv) { return run_cases(argc, argv, in_fixture); }
