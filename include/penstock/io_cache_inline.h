/* The inline fast paths, flags and variadic calls of IO_CACHE. Include io_cache.h instead. */
#ifndef PENSTOCK_IO_CACHE_INLINE_H
#define PENSTOCK_IO_CACHE_INLINE_H

#include "io_cache.h"

#ifndef _my_sys_h

#include <limits.h>
#include <stdarg.h>
#include <string.h>

/* The host shows a message for each failure. */
#define MY_WME 16U
/* A write that finds the disk full asks the host to wait. */
#define MY_WAIT_IF_FULL 32U
/* Set by Penstock on a temporary file that the encryption hooks serve. */
#define MY_ENCRYPT 64U
/* Do not fit the buffer, or a READ_CACHE's `end_of_file`, to the file's size. */
#define MY_DONT_CHECK_FILESIZE 128U

/* What my_b_get() returns at the end or on failure. */
#define my_b_EOF INT_MIN

#define flush_io_cache(cache) my_b_flush_io_cache((cache), 1)

#ifdef __cplusplus
extern "C" {
#endif

/* Writes formatted text and returns 0 or 1. The conversions are %s, %`s (quoted in backticks),
 * %c, %.*b (raw bytes), %d, %u, %ld and %lu; only %d and %u obey a width. */
char my_b_printf(IO_CACHE *cache, const char *format, ...);

/* Returns all ones on failure, otherwise a count that omits padding, %c and quoted text. */
size_t my_b_vprintf(IO_CACHE *cache, const char *format, va_list arguments);

#ifdef __cplusplus
}
#endif

/* Marks a struct as not open, so that close_cached_file() ignores it. */
static inline void my_b_clear(IO_CACHE *cache) { cache->buffer = NULL; }

static inline int my_b_inited(const IO_CACHE *cache) { return cache->buffer != NULL; }

/* The room left in a WRITE_CACHE's buffer, or the unread bytes in any other's window. */
static inline size_t my_b_bytes_in_cache(const IO_CACHE *cache) {
  return (size_t)(cache->type == WRITE_CACHE ? cache->write_end - cache->write_pos
                                             : cache->read_end - cache->read_pos);
}

/* Returns 0 after reading all `count` bytes. Otherwise 1, and `error` is the number that were
 * delivered, or -1 after a failure. */
static inline int my_b_read(IO_CACHE *cache, uint8_t *to, size_t count) {
  uint8_t *next = cache->read_pos;
  if (cache->read_end - next < (ptrdiff_t)count || (ptrdiff_t)count < 0)
    return _my_b_read(cache, to, count);
  if (count) {
    cache->read_pos = next + count;
    memcpy(to, next, count);
  }
  return 0;
}

/* Returns 0; 1 if a flush failed; -1 for the size limit (EFBIG) or another failure. After a
 * failure my_b_tell() shows how many of the bytes were taken. */
static inline int my_b_write(IO_CACHE *cache, const uint8_t *from, size_t count) {
  uint8_t *next = cache->write_pos;
  if (cache->write_end - next < (ptrdiff_t)count || (ptrdiff_t)count < 0)
    return _my_b_write(cache, from, count);
  if (count) {
    cache->write_pos = next + count;
    memcpy(next, from, count);
  }
  return 0;
}

/* The next byte, or my_b_EOF. */
static inline int my_b_get(IO_CACHE *cache) {
  return cache->read_pos < cache->read_end ? *cache->read_pos++ : _my_b_get(cache);
}

/* Returns 0 or 1. */
static inline char my_b_write_byte(IO_CACHE *cache, uint8_t byte) {
  return my_b_write(cache, &byte, 1) != 0;
}

/* Skips the rest of the window and loads the next. Returns its length: 0 at the end, and after
 * a failure, when `error` is -1. */
static inline size_t my_b_fill(IO_CACHE *cache) {
  cache->read_pos = cache->read_end;
  return _my_b_read(cache, NULL, 0) == 0 ? (size_t)(cache->read_end - cache->read_pos) : 0;
}

/* The offset of a WRITE_CACHE's next byte. */
static inline uint64_t my_b_write_tell(const IO_CACHE *cache) {
  return cache->pos_in_file + (uint64_t)(cache->write_pos - cache->write_buffer);
}

/* The offset of the next byte to write in a WRITE_CACHE, or to read in any other. */
static inline uint64_t my_b_tell(const IO_CACHE *cache) {
  if (cache->type == WRITE_CACHE) return my_b_write_tell(cache);
  return cache->pos_in_file + (uint64_t)(cache->read_pos - cache->request_pos);
}

/* The window: its first byte, its length and its offset. A log's must not be written to. */
static inline uint8_t *my_b_get_buffer_start(const IO_CACHE *cache) { return cache->request_pos; }

static inline size_t my_b_get_bytes_in_buffer(const IO_CACHE *cache) {
  return (size_t)(cache->read_end - cache->request_pos);
}

static inline uint64_t my_b_get_pos_in_file(const IO_CACHE *cache) { return cache->pos_in_file; }

#endif
#endif
