/* Sends a few bytes through a key cache to a file, and prints Penstock's version. */
#include <penstock/penstock.h>
#include <stdio.h>
#include <string.h>

int main(void) {
  static KEY_CACHE cache;
  unsigned char text[] = "penstock";
  char copy[sizeof text];
  FILE *file = tmpfile();
  if (!file || penstock_version_number() != PENSTOCK_VERSION_NUMBER ||
      init_key_cache(&cache, 1024, 1 << 20, 0, 0, 0, 0) <= 0 ||
      key_cache_write(&cache, fileno(file), NULL, 0, 0, text, sizeof text, 1024, 1) != 0 ||
      flush_key_blocks(&cache, fileno(file), NULL, FLUSH_RELEASE) != 0 ||
      fread(copy, sizeof copy, 1, file) != 1 || memcmp(copy, text, sizeof text) != 0)
    return 1;
  end_key_cache(&cache, 1);
  puts(penstock_version());
  return 0;
}
