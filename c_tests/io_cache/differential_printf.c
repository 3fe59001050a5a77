/* Random my_b_printf formats, valid and not, against stock. */
#include "pair.h"

enum { MOST_ARGUMENTS = 12 };

typedef struct {
  char text[200];
  /* On x86-64 an int, a long and a pointer each travel in one such word. */
  long arguments[MOST_ARGUMENTS];
  int count;
} format;

static void add(format *f, const char *text) { strcat(f->text, text); }

static void add_number(format *f, const char *before, uint64_t bound) {
  sprintf(f->text + strlen(f->text), "%s%d", before, (int)below(bound));
}

static void add_star(format *f, const char *text) {
  add(f, text);
  f->arguments[f->count++] = (long)below(40);
}

static long some_integer(void) {
  static const long edges[] = {0, -1, INT_MIN, INT_MAX, UINT_MAX, LONG_MIN, LONG_MAX};
  return one_in(4) ? edges[below(7)]
                   : (long)(below(UINT64_MAX) >> below(64)) * (one_in(2) ? 1 : -1);
}

static void add_directive(format *f) {
  static const char *const flags[] = {"-", "+", " ", "#", "`", "0"};
  static const char *const strings[] = {"", "plain", "`", "a`b``c", "50%d \xff\xe9"};
  static const char *const integers[] = {"c", "d", "u", "ld", "lu"};
  static const char *const unknown[] = {"%", "x", "f", "llu", "lx", "zu", "p", "i", "S", "\n"};
  uint64_t kind = below(6);
  bool starred = one_in(6);
  add(f, "%");
  /* Stock crashes on a left-aligned number. */
  for (int i = 0; i < 4 && one_in(3); i++) add(f, flags[kind < 3 ? below(6) : 1 + below(5)]);
  if (starred) add_star(f, "*");
  else if (one_in(2)) add_number(f, one_in(3) ? "0" : "", one_in(10) ? 700 : 15);
  if (one_in(6)) add_star(f, ".*");
  /* In "%*.5b" stock appends the digits to the argument, and reads that far. */
  else if (one_in(3) && !(starred && kind == 1)) add_number(f, ".", 40);
  switch (kind) {
    case 0: add(f, "s"), f->arguments[f->count++] = (long)strings[below(5)]; break;
    case 1: add(f, "b"), f->arguments[f->count++] = (long)some_bytes(); break;
    case 2: add(f, unknown[below(10)]); break;
    default: add(f, integers[below(5)]), f->arguments[f->count++] = some_integer();
  }
}

static size_t print_through_list(int side, IO_CACHE *cache, const char *text, ...) {
  va_list list;
  va_start(list, text);
  size_t count = API(my_b_vprintf)(cache, text, list);
  va_end(list);
  return count;
}

static void formats(void) {
  pair p;
  BOTH(&p, API(open_cached_file)(c, NULL, NULL, 8192, 0));
  size_t nearly_full = 8192 - below(1500);
  const uint8_t *bytes = some_bytes();
  BOTH(&p, side_write(side, c, bytes, nearly_full));
  for (int step = 0; step < 40; step++) {
    format f = {0};
    for (uint64_t directives = below(MOST_ARGUMENTS / 3 + 1); directives > 0; directives--) {
      add(&f, one_in(2) ? "" : "text, ");
      add_directive(&f);
    }
    add(&f, one_in(2) ? "" : ";\n");
    note("format \"%s\"", f.text);
    long *a = f.arguments;
#define ARGUMENTS a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11]
    if (one_in(2)) BOTH(&p, API(my_b_printf)(c, f.text, ARGUMENTS));
    else BOTH(&p, print_through_list(side, c, f.text, ARGUMENTS));
    size_t length = below(60);
    BOTH(&p, API(my_b_write_backtick_quote)(c, (const char *)bytes + step, length));
    expect_same_state(&p);
  }
  expect_same_files(p.cache[STOCK_SIDE].file, p.cache[OUR_SIDE].file);
  BOTH(&p, (API(close_cached_file)(c), 0));
}

int main(void) {
  run_sequences("formats", formats, 2000);
  return 0;
}
