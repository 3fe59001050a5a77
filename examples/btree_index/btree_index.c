/* A B+ tree in a file, with every page read and written through the key cache.
 * One thread builds it; after a flush, several search it at once without a lock. */
#include <penstock/key_cache.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PAGE_SIZE = 1024, FANOUT = 127, KEYS = 200000, READERS = 4 };

/* In a leaf, `value` is the user's; above, it is the child that holds keys from `key` up. */
struct entry {
  uint32_t key, value;
};

struct page {
  uint32_t height, count;
  struct entry entries[FANOUT];
};
_Static_assert(sizeof(struct page) == PAGE_SIZE, "a page is one cache block");

static KEY_CACHE cache; /* Must start zeroed. */
static int fd;
static uint32_t root, page_count;

static void require(int ok, const char *what) {
  if (ok) return;
  perror(what);
  exit(EXIT_FAILURE);
}

static void read_page(uint32_t number, struct page *page) {
  require(key_cache_read(&cache, fd, (uint64_t)number * PAGE_SIZE, 0, (unsigned char *)page,
                         PAGE_SIZE, PAGE_SIZE, 0) != NULL, "key_cache_read");
}

/* The last argument defers the write until eviction, write-behind or a flush. */
static uint32_t write_page(uint32_t number, struct page *page) {
  require(key_cache_write(&cache, fd, NULL, (uint64_t)number * PAGE_SIZE, 0,
                          (unsigned char *)page, PAGE_SIZE, PAGE_SIZE, 1) == 0, "key_cache_write");
  return number;
}

/* How many entries have a key of at most `key`. */
static uint32_t rank(const struct page *page, uint32_t key) {
  uint32_t low = 0, high = page->count;
  while (low < high) {
    uint32_t middle = (low + high) / 2;
    if (page->entries[middle].key <= key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/* Adds `*entry` below page `number`. If that page splits, returns 1 and sets `*entry` to the
 * new sibling, for the parent to add in turn. */
static int insert_below(uint32_t number, struct entry *entry) {
  struct page page;
  read_page(number, &page);
  uint32_t at = rank(&page, entry->key);
  if (page.height > 0 && !insert_below(page.entries[at - 1].value, entry)) return 0;

  memmove(&page.entries[at + 1], &page.entries[at], (page.count++ - at) * sizeof *entry);
  page.entries[at] = *entry;
  int full = page.count == FANOUT;
  if (full) {
    struct page sibling = {.height = page.height, .count = FANOUT / 2};
    page.count -= sibling.count;
    memcpy(sibling.entries, &page.entries[page.count], sibling.count * sizeof *entry);
    *entry = (struct entry){sibling.entries[0].key, write_page(page_count++, &sibling)};
  }
  write_page(number, &page);
  return full;
}

static void insert(uint32_t key, uint32_t value) {
  struct entry entry = {key, value};
  if (!insert_below(root, &entry)) return;
  struct page page;
  read_page(root, &page);
  page = (struct page){.height = page.height + 1, .count = 2, .entries = {{0, root}, entry}};
  root = write_page(page_count++, &page);
}

static int find(uint32_t key, uint32_t *value) {
  struct page page;
  uint32_t at;
  *value = root;
  do {
    read_page(*value, &page);
    if ((at = rank(&page, key)) == 0) return 0;
    *value = page.entries[at - 1].value;
  } while (page.height > 0);
  return page.entries[at - 1].key == key;
}

static uint32_t key_of(uint32_t number) { return number * 2654435761u; }

static void *find_all(void *found) {
  uint32_t value, count = 0;
  for (uint32_t i = 0; i < KEYS; i++) count += find(key_of(i), &value) && value == i;
  *(uint32_t *)found = count;
  return NULL;
}

int main(void) {
  FILE *file = tmpfile();
  require(file != NULL, "tmpfile");
  fd = fileno(file);
  require(init_key_cache(&cache, PAGE_SIZE, 8 << 20, 0, 0, 0, 0) > 0, "init_key_cache");

  root = write_page(page_count++, &(struct page){0});
  for (uint32_t i = 0; i < KEYS; i++) insert(key_of(i), i);
  /* Writes every page and forgets it, so the searches below start from the file. */
  require(flush_key_blocks(&cache, fd, NULL, FLUSH_RELEASE) == 0, "flush_key_blocks");
  printf("Built an index of %d keys in %u pages.\n", KEYS, page_count);

  pthread_t readers[READERS];
  uint32_t found[READERS], total = 0;
  for (int i = 0; i < READERS; i++)
    require(pthread_create(&readers[i], NULL, find_all, &found[i]) == 0, "pthread_create");
  for (int i = 0; i < READERS; i++) {
    pthread_join(readers[i], NULL);
    total += found[i];
  }

  KEY_CACHE_STATISTICS statistics;
  get_key_cache_statistics(&cache, 0, &statistics);
  printf("%d threads found %u of %d keys; %llu of %llu page reads went to the file.\n", READERS,
         total, READERS * KEYS, (unsigned long long)statistics.reads,
         (unsigned long long)statistics.read_requests);

  /* Release a file's blocks before closing it: the cache knows it by its descriptor. */
  require(flush_key_blocks(&cache, fd, NULL, FLUSH_RELEASE) == 0, "flush_key_blocks");
  end_key_cache(&cache, 1);
  fclose(file);
  return total == READERS * KEYS ? EXIT_SUCCESS : EXIT_FAILURE;
}
