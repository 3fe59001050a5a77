/* Threads that read through a share, from a file or a writer, against stock. */
#include <pthread.h>

#include "pair.h"

enum { MOST_READERS = 4 };

typedef struct {
  int side;
  IO_CACHE cache;
  uint64_t seed, reads_before_leaving;
  /* Of every byte, result and position that the thread saw. */
  uint64_t digest;
} reader;

static void *read_stream(void *argument) {
  reader *r = argument;
  int side = r->side, is_short = 0;
  uint8_t bytes[20000];
  stock_thread_begin();
  for (uint64_t reads = 0; !is_short && reads < r->reads_before_leaving; reads++) {
    size_t count = 1 + random_below(&r->seed, reads % 8 ? 500 : sizeof bytes);
    is_short = side_read(side, &r->cache, bytes, count);
    if (is_short) count = (size_t)r->cache.error;
    r->digest = r->digest * 31 + (is_short ? count : my_b_tell(&r->cache));
    for (size_t i = 0; i < count; i++) r->digest = r->digest * 31 + bytes[i];
  }
  API(remove_io_thread)(&r->cache);
  CHECK(r->cache.share == NULL);
  stock_thread_end();
  return NULL;
}

/* A reader of stock's can hang if the writer leaves before all are waiting for it. */
static void await_stock_readers(IO_CACHE *writer, IO_CACHE_SHARE *share) {
  CHECK_EQ(STOCK(my_b_flush_io_cache)(writer, 1), 0);
  while (__atomic_load_n(&share->running_threads, __ATOMIC_RELAXED) > 1) usleep(50);
}

static void shares(void) {
  reader readers[SIDES][MOST_READERS];
  pthread_t threads[MOST_READERS];
  int files[SIDES];
  bool has_writer = one_in(2);
  unsigned count = 1 + (unsigned)below(MOST_READERS);
  size_t length = some_length() + below(MOST_BYTES), size = 1 + below(30000);
  uint64_t offset = has_writer ? below(5000) : below(length + 1), write_seed = below(UINT64_MAX);
  const uint8_t *bytes = some_bytes();
  make_files(files, has_writer ? 0 : length);
  note("%u readers, writer %d, length %zu, size %zu", count, has_writer, length, size);
  for (unsigned i = 0; i < count; i++)
    readers[STOCK_SIDE][i] = readers[OUR_SIDE][i] = (reader){
        .seed = below(UINT64_MAX), .reads_before_leaving = one_in(4) ? below(20) : UINT64_MAX};

  for (int side = 0; side < SIDES; side++) {
    IO_CACHE master, writer;
    IO_CACHE_SHARE share;
    CHECK_EQ(API(init_io_cache)(&master, has_writer ? -1 : files[side], size, READ_CACHE, offset, 0,
                                has_writer ? MY_DONT_CHECK_FILESIZE : 0),
             0);
    CHECK_EQ(API(init_io_cache)(&writer, files[side], size, WRITE_CACHE, offset, 0, 0), 0);
    API(init_io_cache_share)(&master, &share, has_writer ? &writer : NULL, count + has_writer);
    CHECK_EQ(share.total_threads, count + has_writer);
    for (unsigned i = 0; i < count; i++) {
      readers[side][i].side = side;
      readers[side][i].cache = master;
      CHECK_EQ(pthread_create(&threads[i], NULL, read_stream, &readers[side][i]), 0);
    }
    /* Stock hangs on a write several buffers long. */
    for (uint64_t state = write_seed, left = has_writer ? length : 0, piece; left > 0;
         left -= piece) {
      piece = 1 + random_below(&state, left < 8000 ? left : 8000);
      CHECK_EQ(side_write(side, &writer, bytes + left % 50000, piece), 0);
    }
    if (has_writer && side == STOCK_SIDE) await_stock_readers(&writer, &share);
    if (has_writer) API(remove_io_thread)(&writer);
    for (unsigned i = 0; i < count; i++) pthread_join(threads[i], NULL);
    CHECK_EQ(share.total_threads, 0);
    CHECK_EQ(API(end_io_cache)(&master) | API(end_io_cache)(&writer), 0);
  }
  for (unsigned i = 0; i < count; i++)
    expect_same("digest", (long long)readers[STOCK_SIDE][i].digest,
                (long long)readers[OUR_SIDE][i].digest);
  expect_same_files(files[STOCK_SIDE], files[OUR_SIDE]);
  for (int side = 0; side < SIDES; side++) close(files[side]);
}

int main(void) {
  run_sequences("shares", shares, 200);
  return 0;
}
