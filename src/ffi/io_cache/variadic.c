/* The entry points that take a variable number of arguments. printf.rs does the work. */
#include <stdarg.h>
#include <stddef.h>

#define INTERNAL __attribute__((visibility("hidden")))

struct st_io_cache;

size_t penstock_print(struct st_io_cache *cache, const char *format, va_list *list);

INTERNAL int penstock_next_int(va_list *list) { return va_arg(*list, int); }
INTERNAL long penstock_next_long(va_list *list) { return va_arg(*list, long); }
INTERNAL const char *penstock_next_pointer(va_list *list) { return va_arg(*list, const char *); }

size_t my_b_vprintf(struct st_io_cache *cache, const char *format, va_list arguments) {
  va_list list;
  va_copy(list, arguments);
  size_t count = penstock_print(cache, format, &list);
  va_end(list);
  return count;
}

char my_b_printf(struct st_io_cache *cache, const char *format, ...) {
  va_list list;
  va_start(list, format);
  size_t count = penstock_print(cache, format, &list);
  va_end(list);
  return count == (size_t)-1;
}
