/* Every family still works from an atexit handler and from a pthread key's destructor, which run
 * after Rust's thread-local values are gone. Each round also has to park, as that uses them. */
#include <penstock/key_cache.h>
#include <penstock/key_cache_ext.h>
#include <pthread.h>
#include <stdatomic.h>

#include "../txn/support.h"
#include "trial.h"

enum { ROUND_BYTES = 3072 };

static IO_CACHE the_log, writer;
static KEY_CACHE key_cache;
static int log_file, writer_file, key_file;
static penstock_cell *cell;
static penstock_map *map;
static penstock_txcache *txcache;
/* Rounds never overlap. */
static size_t rounds;

static void open_all(void) {
  host_install();
  log_file = file, writer_file = scratch_file(), key_file = scratch_file();
  CHECK_EQ(init_io_cache(&the_log, log_file, BUFFER, SEQ_READ_APPEND, 0, 0, 0), 0);
  CHECK_EQ(init_io_cache(&writer, writer_file, BUFFER, WRITE_CACHE, 0, 0, 0), 0);
  CHECK(init_key_cache(&key_cache, 1024, 1 << 20, 0, 0, 0, 0) > 0);
  OK(penstock_cell_new(RAW(rounds), &cell));
  OK(penstock_map_new(&map));
  OK(penstock_txcache_new(1 << 20, &txcache));
}

static void end_all(void) {
  CHECK_EQ(end_io_cache(&the_log) | end_io_cache(&writer), 0);
  end_key_cache(&key_cache, 1);
  OK(penstock_cell_free(cell));
  OK(penstock_map_free(map));
  OK(penstock_txcache_free(txcache));
  CHECK_EQ(host_usage_now().live_threads, 0);
}

static void *flush_log(void *unused) {
  CHECK_EQ(penstock_log_sync(&the_log, my_b_append_tell(&the_log)), 0);
  return unused;
}

static void *flush_keys(void *unused) {
  CHECK_EQ(flush_key_blocks(&key_cache, key_file, NULL, FLUSH_KEEP), 0);
  return unused;
}

static void *lift_when_all_wait(void *gate) {
  settle();
  host_lift(gate);
  return NULL;
}

/* Flushes while another thread's flush is held in the kernel. */
static void flush_behind_another(void *(*flush)(void *), int fd) {
  pthread_t first, lifter;
  armed_rule *gate = ARM(HOST_WRITE, fd, .hold = HOLD_BEFORE);
  CHECK_EQ(pthread_create(&first, NULL, flush, NULL), 0);
  host_await(gate, 1);
  CHECK_EQ(pthread_create(&lifter, NULL, lift_when_all_wait, gate), 0);
  flush(NULL);
  expect_contents(fd, text, (rounds + 1) * ROUND_BYTES);
  pthread_join(first, NULL);
  pthread_join(lifter, NULL);
}

static void use_io_caches(size_t at) {
  uint8_t found[ROUND_BYTES];
  CHECK_EQ(my_b_write(&writer, text + at, ROUND_BYTES) | flush_io_cache(&writer), 0);
  expect_contents(writer_file, text, at + ROUND_BYTES);
  CHECK_EQ(my_b_append(&the_log, text + at, ROUND_BYTES), 0);
  flush_behind_another(flush_log, log_file);
  CHECK_EQ(my_b_read(&the_log, found, ROUND_BYTES), 0);
  CHECK(!memcmp(found, text + at, ROUND_BYTES));
}

static void use_key_cache(size_t at) {
  uint8_t found[ROUND_BYTES];
  CHECK_EQ(key_cache_write(&key_cache, key_file, NULL, at, 0, text + at, ROUND_BYTES, 1024, 1), 0);
  flush_behind_another(flush_keys, key_file);
  CHECK(resize_key_cache(&key_cache, 1024, (2 + rounds) << 20, 0, 0, 0) > 0);
  CHECK(key_cache_read(&key_cache, key_file, at, 0, found, ROUND_BYTES, 1024, 0));
  CHECK(!memcmp(found, text + at, ROUND_BYTES));
}

static void *hold_the_map(void *holding) {
  penstock_map_writer *holder = map_writer(map);
  *(atomic_bool *)holding = true;
  settle();
  OK(penstock_map_write_rollback(holder));
  return NULL;
}

static void commit_to_each(void) {
  pthread_t holder;
  atomic_bool holding = false;
  CHECK_EQ(pthread_create(&holder, NULL, hold_the_map, &holding), 0);
  AWAIT(holding);
  penstock_map_writer *to_map = map_writer(map);
  penstock_cell_writer *to_cell = cell_writer(cell);
  penstock_txcache_writer *to_cache = txcache_writer(txcache);
  OK(penstock_map_write_put(to_map, TEXT("round"), RAW(rounds)));
  OK(penstock_cell_write_put(to_cell, RAW(rounds)));
  OK(penstock_txcache_write_put(to_cache, TEXT("round"), RAW(rounds)));
  OK(penstock_map_write_commit(to_map));
  OK(penstock_cell_write_commit(to_cell));
  OK(penstock_txcache_write_commit(to_cache));
  pthread_join(holder, NULL);
}

static void read_from_each(void) {
  penstock_bytes values[3];
  penstock_map_reader *of_map = map_reader(map);
  penstock_cell_reader *of_cell = cell_reader(cell);
  penstock_txcache_reader *of_cache = txcache_reader(txcache);
  OK(penstock_map_read_get(of_map, TEXT("round"), &values[0]));
  OK(penstock_cell_read_get(of_cell, &values[1]));
  OK(penstock_txcache_read_get(of_cache, TEXT("round"), &values[2]));
  for (int i = 0; i < 3; i++) CHECK(!memcmp(values[i].data, RAW(rounds)));
  OK(penstock_map_read_end(of_map));
  OK(penstock_cell_read_end(of_cell));
  OK(penstock_txcache_read_end(of_cache));
}

static void use_all(void) {
  use_io_caches(rounds * ROUND_BYTES);
  use_key_cache(rounds * ROUND_BYTES);
  commit_to_each();
  read_from_each();
  rounds++;
}

static void finish_at_exit(void) {
  use_all();
  end_all();
  _exit(0);
}

CASE(from_an_atexit_handler) {
  /* Registered first, so that it runs after any handler of the library's. */
  CHECK_EQ(atexit(finish_at_exit), 0);
  open_all();
  use_all();
  /* Only the handler can turn this into a success. */
  exit(1);
}

static pthread_key_t key;

/* Runs twice, so once after the destructor of any key of the library's. */
static void use_at_thread_exit(void *passes_left) {
  use_all();
  CHECK_EQ(pthread_setspecific(key, (void *)((uintptr_t)passes_left - 1)), 0);
}

static void *leave_work_for_the_destructor(void *uses_it_first) {
  CHECK_EQ(pthread_setspecific(key, (void *)2), 0);
  if (uses_it_first) use_all();
  return NULL;
}

CASE(from_a_key_destructor) {
  CHECK_EQ(pthread_key_create(&key, use_at_thread_exit), 0);
  open_all();
  for (uintptr_t used = 0; used < 2; used++) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, leave_work_for_the_destructor, (void *)used), 0);
    pthread_join(thread, NULL);
  }
  CHECK_EQ(rounds, 5);
  end_all();
}

int main(int argc, char **argv) { return run_cases(argc, argv, with_text_and_file); }
