/* Encryption hooks that use the struct as the server's do, with XOR for a cipher. Like those,
 * they work in blocks of one buffer and put the ciphertext behind the plaintext. */
#ifndef PENSTOCK_TEST_TOY_CIPHER_H
#define PENSTOCK_TEST_TOY_CIPHER_H

#include <penstock/io_cache.h>

#include "check.h"

static inline void toy_cipher(uint8_t *to, const uint8_t *from, size_t length) {
  for (size_t i = 0; i < length; i++) to[i] = from[i] ^ 0xAA;
}

static inline int toy_cipher_write(IO_CACHE *cache, const uint8_t *from, size_t count) {
  uint8_t *ciphertext = cache->buffer + cache->buffer_length + 16 + 40;
  if (from != cache->write_buffer) count -= count % cache->buffer_length;
  for (size_t piece; count > 0; from += piece, count -= piece) {
    piece = count < cache->buffer_length ? count : cache->buffer_length;
    toy_cipher(ciphertext, from, piece);
    CHECK_EQ(pwrite(cache->file, ciphertext, piece, (off_t)cache->pos_in_file), piece);
    cache->pos_in_file += piece;
    cache->seek_not_done = 0;
  }
  return 0;
}

static inline int toy_cipher_read(IO_CACHE *cache, uint8_t *to, size_t count) {
  size_t delivered = 0;
  do {
    uint64_t at = cache->pos_in_file + (uint64_t)(cache->read_end - cache->buffer);
    size_t skip = at % cache->buffer_length;
    ssize_t got = 0;
    if (at < cache->end_of_file || (count == 0 && cache->seek_not_done))
      got = pread(cache->file, cache->buffer, cache->buffer_length, (off_t)(at - skip));
    if (got <= 0) break;
    toy_cipher(cache->buffer, cache->buffer, (size_t)got);
    size_t length = (size_t)got < skip ? skip : (size_t)got;
    size_t piece = length - skip < count - delivered ? length - skip : count - delivered;
    cache->pos_in_file = at - skip;
    cache->read_end = cache->buffer + length;
    cache->read_pos = cache->buffer + skip + piece;
    cache->seek_not_done = 0;
    if (piece == 0) break;
    memcpy(to + delivered, cache->buffer + skip, piece);
    delivered += piece;
  } while (delivered < count);
  if (delivered < count) cache->error = (int)delivered;
  return delivered < count;
}

#endif
