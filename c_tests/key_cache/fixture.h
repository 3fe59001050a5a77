/* What the key cache tests share: a cache, two files, and bytes that tell where they came from.
 *
 * Each case starts with the test host installed and `cache` zeroed. When it returns the cache is
 * ended, and no memory or thread may remain. */
#ifndef PENSTOCK_TEST_KEY_CACHE_FIXTURE_H
#define PENSTOCK_TEST_KEY_CACHE_FIXTURE_H

#include <penstock/key_cache.h>
#include <penstock/key_cache_ext.h>
#include <string.h>

#include "cases.h"
#include "test_host.h"

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define SECTOR ((size_t)512)
#define FILE_BYTES (256 * KIB)
/* The least memory that makes a cache, or a partition, of such blocks. */
#define LEAST_MEMORY(block_size) (8 * ((size_t)(block_size) + 218))
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

enum { FILE_TOO_SHORT = 175 };

/* Versions of a file's bytes. Any two differ at every offset; only ZEROS holds a zero. */
enum { ZEROS, OLD, NEW, NEWER, NEWEST };

extern KEY_CACHE *cache;
/* FILE_BYTES of OLD each. */
extern int file, other_file;

void make_bytes(unsigned char *bytes, uint64_t offset, size_t length, int version);
/* Prints the first difference, as do all the checks built on it. */
bool bytes_are(const unsigned char *bytes, uint64_t offset, size_t length, int version);

/* Behind the cache's back. */
int file_of(size_t length, int version);
void write_directly(int fd, uint64_t offset, size_t length, int version);
bool file_holds(int fd, uint64_t offset, size_t length, int version);
uint64_t file_length(int fd);
/* Closes `fd` and gives its number to a new file of FILE_BYTES. */
void reuse_descriptor(int fd, int version);

/* The stock lifecycle calls on `cache`, with the server's default tuning. */
int init(unsigned block_size, size_t memory, unsigned partitions);
int resize(unsigned block_size, size_t memory);
int repartition(unsigned block_size, size_t memory, unsigned partitions);
void configure(const char *settings);
/* Starts a cache that writes only when it must, and returns its block count. */
size_t open_cache(unsigned block_size, size_t memory);
/* Makes the flusher write every dirty block as soon as it can. */
void write_behind_eagerly(void);
void end_and_check_for_leaks(void);

/* The data calls on `cache`. Each returns 0, or the error that errno and my_errno agree on. */
int get(int fd, uint64_t offset, size_t length, unsigned char *bytes);
int touch(int fd, uint64_t offset, size_t length);
int put(int fd, uint64_t offset, size_t length, int version);
int put_through(int fd, uint64_t offset, size_t length, int version);
int insert(int fd, uint64_t offset, size_t length, int version);
int preload(int fd, uint64_t offset, size_t length);
int flush(int fd, enum flush_type type);
int checkpoint(bool sync);
/* The error of a call that has just failed. */
int reported_error(void);

#define CHECK_REFUSED(call, result, error)                                                   \
  do {                                                                                       \
    CHECK_EQ(call, result);                                                                  \
    CHECK_EQ(reported_error(), error);                                                       \
  } while (0)

bool reads_as(int fd, uint64_t offset, size_t length, int version);
/* Like reads_as(), and without reading the file. */
bool hits_as(int fd, uint64_t offset, size_t length, int version);
/* Writes `file` one block at a time, so that each call needs a frame of its own. */
void put_blocks(size_t block_size, size_t first, size_t count, int version);
/* Reads all of `other_file`, each KiB several times, so that the cache wants to keep it. */
void crowd_with_other_file(void);

KEY_CACHE_STATISTICS statistics(void);
penstock_key_cache_statistics activity(void);

#endif
