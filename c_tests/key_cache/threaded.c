/* Many threads on versioned, checksummed pages, while others flush, checkpoint and resize.
 *
 * A page read must be whole, no older than the last write acknowledged before the read began and no
 * newer than the last one begun.
 *
 * PENSTOCK_EFFORT scales the work, in percent; PENSTOCK_SEED varies it. */
#include <sched.h>
#include <stdatomic.h>

#include "fixture.h"

enum { PAGE_WORDS = KIB / sizeof(uint64_t), MAX_PAGES = 512, MAX_FILES = 6, MAX_THREADS = 64 };

typedef struct {
  uint64_t version, filling[PAGE_WORDS - 2], checksum;
} page;

typedef struct {
  /* Writers always take it. Readers do too where MyISAM's locks are all that protects them. */
  pthread_rwlock_t lock;
  _Atomic uint64_t begun, acknowledged;
} page_state;

typedef struct {
  KEY_CACHE *cache;
  int fd;
  page_state pages[MAX_PAGES];
} table;

typedef struct {
  unsigned caches, files, pages, threads, steps;
  unsigned block_size;
  size_t memory;
  /* Threads are replaced this often, one by one. */
  unsigned generations;
  enum { FIXED, RESIZED, RESHAPED } geometry;
  /* Otherwise reads race with writes, which is safe while no page spans blocks or goes direct. */
  bool readers_lock;
} workload;

static workload plan;
static KEY_CACHE caches[3];
static table tables[MAX_FILES];
static _Atomic uint64_t next_seed, pages_read;
static atomic_bool finished;

static uint64_t checksum_of(const page *it, const table *t, size_t number) {
  uint64_t sum = it->version ^ (uint64_t)t->fd << 48 ^ number << 32;
  for (size_t i = 0; i < COUNT_OF(it->filling); i++) sum = sum * 31 + it->filling[i];
  return sum;
}

static page make_page(const table *t, size_t number, uint64_t version) {
  page it = {.version = version};
  for (size_t i = 0; i < COUNT_OF(it.filling); i++) it.filling[i] = (version + number) * (i + 1);
  it.checksum = checksum_of(&it, t, number);
  return it;
}

static void check_page(const page *it, table *t, size_t number, uint64_t oldest) {
  CHECK_EQ(it->checksum, checksum_of(it, t, number));
  if (it->version < oldest) CHECK_EQ(it->version, oldest);
  CHECK(it->version <= t->pages[number].begun);
}

static void check_page_in_file(table *t, size_t number) {
  page it;
  CHECK_EQ(pread(t->fd, &it, KIB, (off_t)(number * KIB)), KIB);
  check_page(&it, t, number, t->pages[number].acknowledged);
}

static void read_pages(table *t, size_t first, size_t count) {
  page seen[3];
  uint64_t oldest[3];
  page_state *state = &t->pages[first];
  for (size_t i = 0; i < count; i++) {
    if (plan.readers_lock) pthread_rwlock_rdlock(&state[i].lock);
    oldest[i] = state[i].acknowledged;
  }
  CHECK(key_cache_read(t->cache, t->fd, first * KIB, 3, (void *)seen, count * KIB, KIB, 0));
  for (size_t i = 0; i < count; i++) {
    check_page(&seen[i], t, first + i, oldest[i]);
    if (plan.readers_lock) pthread_rwlock_unlock(&state[i].lock);
  }
  pages_read += count;
}

typedef enum { DEFER, WRITE_THROUGH, THEN_KEEP, THEN_RELEASE, IN_TWO_PIECES } write_style;

static void write_page(table *t, size_t number, write_style style) {
  page_state *state = &t->pages[number];
  pthread_rwlock_wrlock(&state->lock);
  page it = make_page(t, number, ++state->begun);
  unsigned char *bytes = (unsigned char *)&it;
  unsigned head = style == IN_TWO_PIECES ? 8 : 0;
  if (head) CHECK(!key_cache_write(t->cache, t->fd, NULL, number * KIB, 3, bytes, head, KIB, 1));
  CHECK(!key_cache_write(t->cache, t->fd, NULL, number * KIB + head, 3, bytes + head, KIB - head,
                         KIB, style != WRITE_THROUGH));
  state->acknowledged = it.version;
  if (style == THEN_KEEP) CHECK(!flush_key_blocks(t->cache, t->fd, NULL, FLUSH_KEEP));
  if (style == THEN_RELEASE) CHECK(!flush_key_blocks(t->cache, t->fd, NULL, FLUSH_RELEASE));
  if (style != DEFER && style != IN_TWO_PIECES) check_page_in_file(t, number);
  pthread_rwlock_unlock(&state->lock);
}

/* As LOAD INDEX does, with the page's writers shut out. */
static void insert_page(table *t, size_t number) {
  pthread_rwlock_rdlock(&t->pages[number].lock);
  page it = make_page(t, number, t->pages[number].acknowledged);
  CHECK(!key_cache_insert(t->cache, t->fd, number * KIB, 3, (void *)&it, KIB));
  pthread_rwlock_unlock(&t->pages[number].lock);
}

static void *work(void *unused) {
  uint64_t random = next_seed++ << 32;
  for (unsigned step = 0; step < plan.steps; step++) {
    table *t = &tables[random_below(&random, plan.files)];
    /* Half of the calls fight over four pages. */
    size_t number = random_below(&random, random_below(&random, 2) ? 4 : plan.pages - 2);
    uint64_t roll = random_below(&random, 1000);
    penstock_range range = {number * KIB, 8 * KIB};
    if (roll < 550) read_pages(t, number, 1);
    else if (roll < 620) read_pages(t, number, 3);
    else if (roll < 900) write_page(t, number, DEFER);
    else if (roll < 940) write_page(t, number, plan.readers_lock ? IN_TWO_PIECES : DEFER);
    else if (roll < 960) write_page(t, number, WRITE_THROUGH);
    else if (roll < 970) write_page(t, number, THEN_KEEP);
    else if (roll < 973) write_page(t, number, THEN_RELEASE);
    else if (roll < 990) insert_page(t, number);
    else if (roll < 995) CHECK(!penstock_key_cache_preload(t->cache, t->fd, &range, 1, NULL));
    else sched_yield();
  }
  return unused;
}

static void change_geometry(KEY_CACHE *it, uint64_t *random) {
  unsigned unit = plan.readers_lock ? SECTOR : KIB, block_size = plan.block_size;
  if (plan.geometry == RESHAPED && random_below(random, 2))
    block_size = unit * (1 + random_below(random, 16 * KIB / unit));
  size_t memory = LEAST_MEMORY(block_size) + random_below(random, 2) * random_below(random, MIB);
  if (plan.readers_lock && !random_below(random, 6)) memory = 0;
  if (plan.geometry == RESHAPED && !random_below(random, 4))
    CHECK(repartition_key_cache(it, block_size, memory, 0, 0, 0, random_below(random, 9)));
  else CHECK(resize_key_cache(it, block_size, memory, 0, 0, 0));
}

static void *administer(void *unused) {
  uint64_t random = next_seed++ << 32;
  do {
    KEY_CACHE *it = &caches[random_below(&random, plan.caches)];
    if (plan.geometry != FIXED) change_geometry(it, &random);
    KEY_CACHE_STATISTICS figures;
    get_key_cache_statistics(it, 0, &figures);
    /* A counter that went below zero would be enormous. */
    CHECK(figures.blocks_changed + figures.blocks_unused < 1u << 20);
    CHECK((figures.read_requests | figures.reads | figures.writes) >> 40 == 0);
    change_key_cache_param(it, 1 + random_below(&random, 100), 100 + random_below(&random, 500));
    if (!random_below(&random, 8)) CHECK_EQ(reset_key_cache_counters(NULL, it, NULL), 0);
    if (!random_below(&random, 8))
      CHECK_EQ(penstock_key_cache_checkpoint_wait(penstock_key_cache_checkpoint_start(it, 0)), 0);
    usleep(random_below(&random, 1000));
  } while (!finished);
  return unused;
}

static void open_tables(void) {
  for (KEY_CACHE *it = caches; it < caches + plan.caches; it++) {
    CHECK(init_key_cache(it, plan.block_size, plan.memory, 0, 0, 0, 0) > 0);
    CHECK(!penstock_key_cache_configure(it, "dirty_small_bytes=0,dirty_max_age_ms=4", NULL, 0));
  }
  for (table *t = tables; t < tables + plan.files; t++) {
    t->cache = &caches[(t - tables) % plan.caches];
    t->fd = scratch_file();
    for (size_t number = 0; number < plan.pages; number++) {
      CHECK_EQ(pthread_rwlock_init(&t->pages[number].lock, NULL), 0);
      page it = make_page(t, number, 0);
      CHECK_EQ(write(t->fd, &it, KIB), KIB);
    }
  }
}

static void check_and_close_tables(void) {
  for (table *t = tables; t < tables + plan.files; t++) {
    for (size_t number = 0; number < plan.pages; number++) read_pages(t, number, 1);
    CHECK_EQ(flush_key_blocks(t->cache, t->fd, NULL, FLUSH_RELEASE), 0);
    for (size_t number = 0; number < plan.pages; number++) check_page_in_file(t, number);
    CHECK_EQ(file_length(t->fd), plan.pages * KIB);
  }
  for (KEY_CACHE *it = caches; it < caches + plan.caches; it++) {
    /* Every frame must have come back; a resize to the same size says how many there are. */
    KEY_CACHE_STATISTICS figures;
    get_key_cache_statistics(it, 0, &figures);
    CHECK_EQ(figures.blocks_changed, 0);
    int blocks = resize_key_cache(it, figures.block_size, figures.mem_size, 0, 0, 0);
    if (blocks > 0) CHECK_EQ(figures.blocks_unused, blocks);
    end_key_cache(it, 1);
  }
}

static void run(workload wanted) {
  plan = wanted;
  plan.steps = plan.steps * number_from_environment("PENSTOCK_EFFORT", 100) / 100;
  next_seed = test_seed() << 16;
  /* The test host's lock would order the threads, and hide races from the sanitizer. */
  penstock_host host = test_host();
  host.pread = NULL;
  host.pwrite = NULL;
  CHECK_EQ(penstock_set_host(&host), 0);
  open_tables();

  static pthread_t workers[MAX_THREADS];
  pthread_t administrator;
  CHECK_EQ(pthread_create(&administrator, NULL, administer, NULL), 0);
  for (unsigned generation = 0; generation <= plan.generations + 1; generation++) {
    for (pthread_t *worker = workers; worker < workers + plan.threads; worker++) {
      if (generation > 0) CHECK_EQ(pthread_join(*worker, NULL), 0);
      if (generation <= plan.generations) CHECK_EQ(pthread_create(worker, NULL, work, NULL), 0);
    }
  }
  finished = true;
  CHECK_EQ(pthread_join(administrator, NULL), 0);
  CHECK(pages_read > 0);
  check_and_close_tables();
}

#define WORKLOAD(name, ...)                                                                  \
  CASE(name) { run((workload){__VA_ARGS__}); }

WORKLOAD(hits_race_with_writes, .caches = 1, .files = 1, .pages = 16, .threads = 4, .steps = 40000,
         .block_size = KIB, .memory = MIB)
WORKLOAD(evictions, .caches = 1, .files = 2, .pages = 512, .threads = 8, .steps = 10000,
         .block_size = 4 * KIB, .memory = 256 * KIB)
WORKLOAD(resizes, .caches = 1, .files = 2, .pages = 256, .threads = 6, .steps = 15000,
         .block_size = KIB, .memory = 128 * KIB, .geometry = RESIZED)
WORKLOAD(block_size_changes, .caches = 1, .files = 2, .pages = 256, .threads = 6, .steps = 15000,
         .block_size = 2 * KIB, .memory = 128 * KIB, .geometry = RESHAPED)
WORKLOAD(pages_span_blocks_and_the_cache_comes_and_goes, .caches = 1, .files = 2, .pages = 128,
         .threads = 6, .steps = 15000, .block_size = 3 * SECTOR, .memory = 64 * KIB,
         .geometry = RESHAPED, .readers_lock = true)
WORKLOAD(eight_blocks_and_64_threads, .caches = 1, .files = 2, .pages = 64, .threads = 64,
         .steps = 1500, .block_size = 2 * KIB, .memory = LEAST_MEMORY(2 * KIB))
WORKLOAD(threads_start_and_exit_all_the_time, .caches = 1, .files = 2, .pages = 128, .threads = 8,
         .steps = 40, .generations = 150, .block_size = KIB, .memory = 64 * KIB,
         .geometry = RESIZED)
WORKLOAD(several_caches, .caches = 3, .files = 6, .pages = 128, .threads = 8, .steps = 10000,
         .block_size = KIB, .memory = 64 * KIB, .geometry = RESHAPED)
