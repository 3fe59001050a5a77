/* The cell: snapshots, rollback, editing in place, and what readers cost. */
#include "support.h"

static bool reads(penstock_cell_reader *reader, const char *text) {
  penstock_bytes value;
  OK(penstock_cell_read_get(reader, &value));
  return is_text(value, text);
}

static bool holds(penstock_cell *cell, const char *text) {
  penstock_cell_reader *reader = cell_reader(cell);
  bool same = reads(reader, text);
  OK(penstock_cell_read_end(reader));
  return same;
}

static void only_a_commit_shows_and_only_to_later_readers(void) {
  penstock_cell *cell;
  OK(penstock_cell_new(TEXT("one"), &cell));
  penstock_cell_reader *before = cell_reader(cell);

  penstock_cell_writer *writer = cell_writer(cell);
  OK(penstock_cell_write_put(writer, TEXT("never")));
  OK(penstock_cell_write_rollback(writer));
  CHECK(holds(cell, "one"));

  writer = cell_writer(cell);
  penstock_bytes displaced;
  OK(penstock_cell_write_put(writer, TEXT("a first draft")));
  OK(penstock_cell_write_get(writer, &displaced));
  OK(penstock_cell_write_put(writer, TEXT("two")));
  CHECK(is_text(displaced, "a first draft"));
  CHECK(holds(cell, "one"));
  OK(penstock_cell_write_commit(writer));
  CHECK(holds(cell, "two") && reads(before, "one"));

  writer = cell_writer(cell);
  void *copy;
  OK(penstock_cell_write_edit(writer, &copy));
  ((char *)copy)[1] = 'o';
  CHECK(holds(cell, "two"));
  OK(penstock_cell_write_commit(writer));
  CHECK(holds(cell, "too"));

  OK(penstock_cell_read_end(before));
  OK(penstock_cell_free(cell));
}

static void each_of_many_readers_keeps_its_own_generation(void) {
  enum { READERS = 100 };
  static char value[1000];
  penstock_cell_reader *readers[READERS];
  penstock_cell *cell;
  OK(penstock_cell_new(RAW(value), &cell));
  for (int i = 0; i < READERS; i++) {
    readers[i] = cell_reader(cell);
    penstock_cell_writer *writer = cell_writer(cell);
    value[0]++;
    OK(penstock_cell_write_put(writer, RAW(value)));
    OK(penstock_cell_write_commit(writer));
  }
  for (int i = 0; i < READERS; i++) {
    penstock_bytes seen;
    OK(penstock_cell_read_get(readers[i], &seen));
    CHECK_EQ(*(const char *)seen.data, i);
    CHECK_EQ((uintptr_t)seen.data % 16, 0);
    OK(penstock_cell_read_end(readers[i]));

    penstock_txn_usage usage;
    OK(penstock_cell_get_usage(cell, &usage));
    CHECK_EQ(usage.generation, READERS);
    CHECK_EQ(usage.readers, READERS - 1 - i);
    CHECK_EQ(usage.old_snapshots, usage.readers);
    CHECK(usage.current_bytes >= sizeof value);
    CHECK_EQ(usage.retained_bytes, usage.readers * usage.current_bytes);
  }
  OK(penstock_cell_free(cell));
}

int main(void) {
  RUN(only_a_commit_shows_and_only_to_later_readers);
  RUN(each_of_many_readers_keeps_its_own_generation);
}
