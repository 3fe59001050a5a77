/* Random call sequences on a SEQ_READ_APPEND cache, against stock.
 *
 * When bytes are buffered or written is each side's own affair, so this compares what callers
 * rely on: results, bytes read, positions, `error`, and the file after each flush. */
#include <fcntl.h>

#include "pair.h"

static void flush_and_compare(pair *p) {
  note("flush");
  BOTH(p, API(my_b_flush_io_cache)(c, 1));
  BOTH(p, API(my_b_filelength)(c));
  BOTH(p, c->end_of_file);
}

static void logs(void) {
  pair p;
  int files[SIDES];
  size_t length = one_in(2) ? 0 : some_length(), size = 1 + below(70000);
  uint64_t offset = one_in(2) ? 0 : below(length + 1);
  make_files(files, length);
  note("open, file %zu, size %zu, at %llu", length, size, (unsigned long long)offset);
  BOTH(&p, fcntl(files[side], F_SETFL, O_APPEND));
  BOTH(&p, API(init_io_cache)(c, files[side], size, SEQ_READ_APPEND, offset, 0, 0));
  BOTH(&p, c->buffer_length);
  BOTH(&p, c->myflags);
  BOTH(&p, c->end_of_file);
  for (int step = 0; step < 80; step++) {
    const uint8_t *bytes = some_bytes();
    size_t count = some_length();
    uint64_t end = (uint64_t)BOTH(&p, API(my_b_append_tell)(c));
    switch (below(12)) {
      case 0: flush_and_compare(&p); break;
      case 1:
        offset = below(end + 1);
        note("seek %llu", (unsigned long long)offset);
        BOTH(&p, (API(my_b_seek)(c, offset), 0));
        break;
      case 2:
        note("safe write %zu", count);
        BOTH(&p, API(my_b_safe_write)(c, bytes, count));
        BOTH(&p, API(my_b_safe_tell)(c));
        break;
      case 3: note("get"); BOTH(&p, side_get(side, c)); break;
      case 4:
      case 5:
      case 6: note("append %zu", count); BOTH(&p, API(my_b_append)(c, bytes, count)); break;
      default: read_both(&p, count);
    }
    BOTH(&p, my_b_tell(c));
  }
  BOTH(&p, API(end_io_cache)(c));
  BOTH(&p, c->buffer == NULL && c->type == TYPE_NOT_SET);
  expect_same_files(files[STOCK_SIDE], files[OUR_SIDE]);
  BOTH(&p, close(files[side]));
}

int main(void) {
  run_sequences("logs", logs, 1000);
  return 0;
}
