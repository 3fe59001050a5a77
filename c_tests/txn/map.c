/* The map against a plain array with snapshots, and its cursors. */
#include "support.h"

enum { KEYS = 5000, READERS = 4 };

/* The value of each key, or 0 if it is absent. */
struct plain {
  uint32_t values[KEYS];
};

/* In the order of their numbers, and from 5 to 64 bytes long. */
static penstock_bytes key_of(unsigned number, char buffer[static 80]) {
  int len = snprintf(buffer, 80, "%05u%*s", number, (int)(number % 60), "");
  return (penstock_bytes){buffer, (size_t)len};
}

static void check_range(penstock_map_reader *reader, const struct plain *plain, unsigned first,
                        unsigned end) {
  char buffers[3][80];
  penstock_bytes from = key_of(first, buffers[0]), to = key_of(end, buffers[1]), key, value;
  penstock_map_cursor *cursor;
  OK(penstock_map_read_range(reader, first ? &from : NULL, end < KEYS ? &to : NULL, &cursor));
  for (unsigned number = first; number < end; number++) {
    penstock_bytes wanted = key_of(number, buffers[2]), found;
    penstock_txn_status status = penstock_map_read_get(reader, wanted.data, wanted.len, &found);
    CHECK_EQ(status, plain->values[number] ? PENSTOCK_TXN_OK : PENSTOCK_TXN_NOT_FOUND);
    if (status != PENSTOCK_TXN_OK) continue;
    OK(penstock_map_cursor_next(cursor, &key, &value));
    CHECK(is_text(key, buffers[2]) && value.data == found.data && value.len == 4);
    CHECK_EQ(*(const uint32_t *)value.data, plain->values[number]);
  }
  CHECK_EQ(penstock_map_cursor_next(cursor, NULL, NULL), PENSTOCK_TXN_NOT_FOUND);
  OK(penstock_map_cursor_free(cursor));
}

static void change_randomly(penstock_map_writer *writer, struct plain *plain, uint64_t *seed,
                            unsigned put_percent) {
  for (int i = 0; i < 400; i++) {
    char buffer[80];
    unsigned number = (unsigned)random_below(seed, KEYS);
    penstock_bytes key = key_of(number, buffer);
    uint32_t *value = &plain->values[number];
    if (random_below(seed, 100) < put_percent) {
      *value = (uint32_t)random_next(seed) | 1;
      OK(penstock_map_write_put(writer, key.data, key.len, RAW(*value)));
    } else {
      CHECK_EQ(penstock_map_write_remove(writer, key.data, key.len),
               *value ? PENSTOCK_TXN_OK : PENSTOCK_TXN_NOT_FOUND);
      *value = 0;
    }
  }
  size_t count, expected = 0;
  for (int i = 0; i < KEYS; i++) expected += plain->values[i] != 0;
  OK(penstock_map_write_count(writer, &count));
  CHECK_EQ(count, expected);
}

static void behaves_as_a_plain_map_with_snapshots(void) {
  static struct plain committed, draft, seen[READERS];
  uint64_t seed = test_seed();
  penstock_map *map;
  OK(penstock_map_new(&map));
  penstock_map_reader *readers[READERS];
  for (int i = 0; i < READERS; i++) readers[i] = map_reader(map);

  for (int round = 0; round < 200; round++) {
    penstock_map_writer *writer = map_writer(map);
    draft = committed;
    change_randomly(writer, &draft, &seed, round % 100 < 30 ? 90 : 0);
    bool commit = random_below(&seed, 4) != 0;
    OK(commit ? penstock_map_write_commit(writer) : penstock_map_write_rollback(writer));
    if (commit) committed = draft;

    uint64_t i = random_below(&seed, READERS);
    check_range(readers[i], &seen[i], 0, KEYS);
    check_range(readers[i], &seen[i], (unsigned)random_below(&seed, KEYS),
                (unsigned)random_below(&seed, KEYS));
    OK(penstock_map_read_end(readers[i]));
    readers[i] = map_reader(map);
    seen[i] = committed;
  }
  for (int i = 0; i < READERS; i++) OK(penstock_map_read_end(readers[i]));
  penstock_txn_usage usage;
  OK(penstock_map_get_usage(map, &usage));
  CHECK_EQ(usage.retained_bytes + usage.old_snapshots, 0);
  OK(penstock_map_free(map));
}

static void a_writer_may_remove_what_its_cursor_has_lent(void) {
  penstock_map *map;
  OK(penstock_map_new(&map));
  penstock_map_writer *writer = map_writer(map);
  const char *sorted[] = {"", "a", "ab", "b", "\xff"};
  for (int i = 4; i >= 0; i--) OK(penstock_map_write_put(writer, TEXT(sorted[i]), TEXT(sorted[i])));

  penstock_map_cursor *cursor;
  penstock_bytes key, values[5];
  OK(penstock_map_write_range(writer, NULL, NULL, &cursor));
  for (int i = 0; i < 5; i++) {
    OK(penstock_map_cursor_next(cursor, &key, &values[i]));
    OK(penstock_map_write_remove(writer, key.data, key.len));
  }
  OK(penstock_map_cursor_free(cursor));
  CHECK_EQ(penstock_map_write_get(writer, TEXT("a"), NULL), PENSTOCK_TXN_NOT_FOUND);
  OK(penstock_map_write_put(writer, TEXT("z"), TEXT("reuses freed memory, if any")));
  for (int i = 0; i < 5; i++) CHECK(is_text(values[i], sorted[i]));
  OK(penstock_map_write_commit(writer));

  size_t count;
  penstock_map_reader *reader = map_reader(map);
  OK(penstock_map_read_count(reader, &count));
  CHECK_EQ(count, 1);
  OK(penstock_map_read_end(reader));
  OK(penstock_map_free(map));
}

int main(void) {
  RUN(behaves_as_a_plain_map_with_snapshots);
  RUN(a_writer_may_remove_what_its_cursor_has_lent);
}
