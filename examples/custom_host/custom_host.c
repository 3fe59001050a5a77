/* A host with its own I/O and allocator: the key cache runs on a disk in memory, whose
 * descriptor means nothing to the kernel, and takes its blocks from a counted allocator. */
#include <errno.h>
#include <penstock/host.h>
#include <penstock/key_cache.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DISK_FD = 1000, DISK_SIZE = 64 * 1024, BLOCK_SIZE = 1024 };

/* Any thread may call the host, Penstock's own included, so its state needs locks or atomics. */
static pthread_mutex_t disk_lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned char disk[DISK_SIZE];
static atomic_size_t bytes_allocated;

static int fail_with(int error) {
  errno = error;
  return -1;
}

static int check_descriptor(int fd) { return fd == DISK_FD ? 0 : fail_with(EBADF); }

/* Copies as much as lies on the disk. A short transfer is fine: Penstock asks for the rest. */
static ptrdiff_t transfer(void *to, const void *from, size_t length, uint64_t offset) {
  if (length > DISK_SIZE - offset) length = DISK_SIZE - offset;
  pthread_mutex_lock(&disk_lock);
  memcpy(to, from, length);
  pthread_mutex_unlock(&disk_lock);
  return (ptrdiff_t)length;
}

static ptrdiff_t disk_read(int fd, void *buffer, size_t length, uint64_t offset) {
  if (check_descriptor(fd) != 0) return -1;
  return offset < DISK_SIZE ? transfer(buffer, disk + offset, length, offset) : 0;
}

static ptrdiff_t disk_write(int fd, const void *buffer, size_t length, uint64_t offset) {
  if (check_descriptor(fd) != 0) return -1;
  return offset < DISK_SIZE ? transfer(disk + offset, buffer, length, offset) : fail_with(ENOSPC);
}

static void *allocate(size_t *size) {
  void *memory = malloc(*size);
  if (memory) bytes_allocated += *size;
  return memory;
}

static void release(void *memory, size_t size) {
  bytes_allocated -= size;
  free(memory);
}

static void expect(int holds, const char *claim) {
  printf("%s: %s\n", holds ? "ok" : "FAILED", claim);
  if (!holds) exit(EXIT_FAILURE);
}

int main(void) {
  /* Members left null keep their POSIX defaults. */
  const penstock_host host = {
      .struct_size = sizeof host,
      .pread = disk_read,
      .pwrite = disk_write,
      .sync = check_descriptor, /* Memory has nothing to sync. */
      .check_descriptor = check_descriptor,
      .allocate_large = allocate,
      .free_large = release,
  };
  expect(penstock_set_host(&host) == 0, "the host is installed");

  static KEY_CACHE cache;
  expect(init_key_cache(&cache, BLOCK_SIZE, 1 << 20, 0, 0, 0, 0) > 0 && bytes_allocated > 0,
         "the cache takes its memory from our allocator");

  unsigned char text[] = "penstock", copy[sizeof text];
  expect(key_cache_write(&cache, DISK_FD, NULL, 4096, 0, text, sizeof text, BLOCK_SIZE, 1) == 0 &&
             flush_key_blocks(&cache, DISK_FD, NULL, FLUSH_RELEASE) == 0 &&
             memcmp(disk + 4096, text, sizeof text) == 0,
         "a flushed write reaches our disk");
  expect(key_cache_read(&cache, DISK_FD, 4096, 0, copy, sizeof copy, BLOCK_SIZE, 0) &&
             memcmp(copy, text, sizeof text) == 0,
         "a miss reads it back");
  expect(key_cache_write(&cache, DISK_FD, NULL, DISK_SIZE, 0, text, sizeof text, BLOCK_SIZE, 0) &&
             errno == ENOSPC,
         "our errors reach the caller");

  flush_key_blocks(&cache, DISK_FD, NULL, FLUSH_IGNORE_CHANGED);
  end_key_cache(&cache, 1);
  expect(bytes_allocated == 0, "ending the cache returns all of its memory");
  return EXIT_SUCCESS;
}
