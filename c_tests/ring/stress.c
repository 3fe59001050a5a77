/* Many producers and consumers on a tiny ring, with checksummed records of every size.
 * PENSTOCK_ITERATIONS sets the records per producer. */
#include "fixture.h"

enum { PRODUCERS = 8, CONSUMERS = 4, PREFIX_BYTES = 4, LONGEST = 70000 };

typedef struct {
  uint8_t prefix[PREFIX_BYTES];
  uint32_t producer, number, checksum;
  uint8_t body[LONGEST];
} message;

enum { HEADER_BYTES = offsetof(message, body) - PREFIX_BYTES };

static uint32_t records_each;
static uint64_t seed;
/* For each record, 1 + its offset as its producer and its consumer saw it. */
static uint64_t *written_at;
static _Atomic uint64_t *read_at;

/* FNV-1a, by Fowler, Noll and Vo. */
static uint32_t checksum(const message *m, size_t body_bytes) {
  uint32_t sum = 2166136261u ^ m->producer ^ m->number << 8;
  for (size_t i = 0; i < body_bytes; i++) sum = (sum ^ m->body[i]) * 16777619u;
  return sum;
}

static penstock_extent append_in_pieces(const message *m, size_t length, uint64_t *state) {
  penstock_reservation open = allocate(length);
  for (size_t at = 0, piece; at < length; at += piece) {
    piece = 1 + random_below(state, length - at);
    CHECK_EQ(penstock_append_write(LOG, &open, (const uint8_t *)m + at, piece), 0);
    if (random_below(state, 200) == 0) sched_yield();
  }
  CHECK_EQ(penstock_append_commit(LOG, &open), 0);
  return open.extent;
}

static int produce(uint64_t id) {
  uint64_t state = seed * PRODUCERS + id;
  message *m = malloc(sizeof *m);
  IO_CACHE transaction;
  CHECK_EQ(open_cached_file(&transaction, NULL, NULL, 8192, 0), 0);
  for (uint32_t number = 0; number < records_each; number++) {
    uint64_t size = random_below(&state, 200);
    size_t body_bytes = random_below(&state, size == 0 ? LONGEST : size < 10 ? 9000 : 200);
    uint32_t payload = (uint32_t)(HEADER_BYTES + body_bytes), length = PREFIX_BYTES + payload;
    memcpy(m->prefix, &payload, PREFIX_BYTES);
    memcpy(m->body, pattern + random_below(&state, PATTERN_BYTES - LONGEST), body_bytes);
    m->producer = (uint32_t)id, m->number = number, m->checksum = checksum(m, body_bytes);

    penstock_extent extent;
    switch (random_below(&state, 5)) {
      case 0: extent = append_in_pieces(m, length, &state); break;
      case 1: CHECK_EQ(penstock_append_record(LOG, &m->producer, payload, &extent), 0); break;
      case 2:
        CHECK_EQ(reinit_io_cache(&transaction, WRITE_CACHE, 0, 0, 1), 0);
        CHECK_EQ(my_b_write(&transaction, (const uint8_t *)m, length), 0);
        CHECK_EQ(penstock_append_cache(LOG, &transaction, &extent), 0);
        break;
      default: CHECK_EQ(penstock_append(LOG, m, length, &extent), 0);
    }
    written_at[id * records_each + number] = 1 + extent.offset;
    CHECK(number == 0 || written_at[id * records_each + number - 1] <= extent.offset);

    uint64_t extra = random_below(&state, 2000);
    if (extra < 40) {
      penstock_reservation doomed = allocate(length);
      CHECK_EQ(penstock_append_write(LOG, &doomed, m, length / 2), 0);
      if (extra < 20) sched_yield();
      CHECK(penstock_append_abort(LOG, &doomed) >= 0);
    } else if (extra < 80) {
      CHECK_EQ(extra == 40 ? sync_task(extent.offset + length) : flush_io_cache(LOG), 0);
      CHECK(status().flushed >= extent.offset + length);
    }
  }
  close_cached_file(&transaction);
  free(m);
  return 0;
}

/* penstock_read_record, made of the three slot calls. */
static int take_through_slot(message *m, penstock_extent *record) {
  penstock_read_slot slot;
  uint32_t prefix = 0;
  CHECK_EQ(penstock_read_allocate_lock(LOG, &slot), 0);
  if (penstock_read_piece(LOG, &slot, &prefix, PREFIX_BYTES) != 0) CHECK_EQ(errno, EAGAIN);
  bool is_record = prefix != 0 && prefix >> 31 == 0;
  CHECK_EQ(
      penstock_read_allocate_unlock(LOG, &slot, prefix ? PREFIX_BYTES + (prefix & INT32_MAX) : 0),
      0);
  if (is_record) CHECK_EQ(penstock_read_piece(LOG, &slot, &m->producer, prefix), 0);
  *record = (penstock_extent){slot.extent.offset, prefix};
  CHECK_EQ(penstock_read_commit(LOG, &slot), 0);
  return is_record;
}

static int take_record(message *m, penstock_extent *record) {
  return penstock_read_record(LOG, &m->producer, HEADER_BYTES + LONGEST, record);
}

static int consume(uint64_t id) {
  message *m = malloc(sizeof *m);
  for (;;) {
    penstock_extent record;
    int found = id % 2 ? take_through_slot(m, &record) : take_record(m, &record);
    CHECK(found >= 0);
    if (!found && penstock_read_wait(LOG, -1) != 0) break;
    if (!found) continue;
    CHECK(m->producer < PRODUCERS && m->number < records_each);
    CHECK_EQ(m->checksum, checksum(m, record.length - HEADER_BYTES));
    CHECK_EQ(atomic_exchange(&read_at[m->producer * records_each + m->number], 1 + record.offset),
             0);
  }
  CHECK_EQ(errno, ECANCELED);
  free(m);
  return 0;
}

static void expect_each_record_read_once(void) {
  for (size_t i = 0; i < (size_t)PRODUCERS * records_each; i++)
    CHECK_EQ(atomic_exchange(&read_at[i], 0), written_at[i]);
}

static void stress(size_t buffer_bytes) {
  /* The test host's lock would hide races. */
  CHECK_EQ(end_io_cache(LOG) | penstock_set_host(NULL), 0);
  CHECK_EQ(
      init_io_cache(LOG, log_file, buffer_bytes, SEQ_READ_APPEND, 0, 0, MY_DONT_CHECK_FILESIZE), 0);
  seed = test_seed();
  records_each = (uint32_t)number_from_environment("PENSTOCK_ITERATIONS", 10000);
  written_at = calloc((size_t)PRODUCERS * records_each, sizeof *written_at);
  read_at = calloc((size_t)PRODUCERS * records_each, sizeof *read_at);
  task producers[PRODUCERS], consumers[CONSUMERS];
  for (int id = 0; id < CONSUMERS; id++) start(&consumers[id], consume, (uint64_t)id);
  for (int id = 0; id < PRODUCERS; id++) start(&producers[id], produce, (uint64_t)id);
  for (int id = 0; id < PRODUCERS; id++) finish(&producers[id]);
  CHECK_EQ(penstock_log_shutdown(LOG), 0);
  for (int id = 0; id < CONSUMERS; id++) finish(&consumers[id]);
  expect_each_record_read_once();

  /* The file alone holds them all too. */
  CHECK_EQ(end_io_cache(LOG), 0);
  CHECK_EQ(init_io_cache(LOG, log_file, 0, SEQ_READ_APPEND, 0, 0, 0), 0);
  CHECK_EQ(penstock_log_shutdown(LOG), 0);
  consume(0);
  expect_each_record_read_once();
  free(written_at);
  free(read_at);
}

CASE(on_the_smallest_ring) { stress(8192); }

CASE(on_a_ring_that_holds_every_record) { stress(256 << 10); }

int main(int argc, char **argv) { return run_cases(argc, argv, with_log); }
