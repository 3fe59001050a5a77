#include "trace.h"

#include <ctype.h>
#include <err.h>
#include <fcntl.h>
#include <math.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>

enum { WIDEST_GAP = 64, LEAST_CACHE_BLOCKS = 64 };

static FILE *open_text(const char *path) {
  int fd = open(path, O_RDONLY);
  if (fd < 0) err(1, "%s", path);
  const char *suffix = strrchr(path, '.');
  if (suffix && !strcmp(suffix, ".xz")) {
    int text = scratch_file(), status;
    pid_t child;
    posix_spawn_file_actions_t actions;
    CHECK_EQ(posix_spawn_file_actions_init(&actions), 0);
    CHECK_EQ(posix_spawn_file_actions_adddup2(&actions, fd, STDIN_FILENO), 0);
    CHECK_EQ(posix_spawn_file_actions_adddup2(&actions, text, STDOUT_FILENO), 0);
    errno = posix_spawnp(&child, "xz", &actions, NULL, (char *[]){"xz", "-dc", NULL}, environ);
    if (errno) err(1, "%s: cannot run xz", path);
    if (waitpid(child, &status, 0) != child || status) errx(1, "%s: xz failed", path);
    posix_spawn_file_actions_destroy(&actions);
    close(fd);
    CHECK_EQ(lseek(fd = text, 0, SEEK_SET), 0);
  }
  FILE *file = fdopen(fd, "r");
  CHECK(file);
  return file;
}

static void read_requests(struct trace *trace, const char *path) {
  FILE *file = open_text(path);
  char *line = NULL;
  size_t line_size = 0, capacity = 0;
  for (size_t number = 1; getline(&line, &line_size, file) > 0; number++) {
    char *start = line + strspn(line, " \t\r\n"), *end;
    if (!*start) continue;
    errno = 0;
    uint64_t block = strtoull(start, &end, 10);
    if (!isdigit((unsigned char)*start) || errno || end[strspn(end, " \t\r\n")]) {
      errx(1, "%s:%zu: expected one decimal block number", path, number);
    }
    if (trace->length == capacity) {
      capacity = 2 * capacity + 1024;
      CHECK((trace->requests = reallocarray(trace->requests, capacity, sizeof block)));
    }
    trace->requests[trace->length++] = block;
  }
  if (ferror(file)) err(1, "%s", path);
  if (!trace->length) errx(1, "%s: no requests", path);
  free(line);
  fclose(file);
}

static int ascending(const void *left, const void *right) {
  uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
  return (a > b) - (a < b);
}

/* Gives each block its place in the trace's file, and writes it there. */
static void lay_out(struct trace *trace) {
  uint64_t *used = calloc(trace->length, sizeof *used);
  CHECK(used);
  memcpy(used, trace->requests, trace->length * sizeof *used);
  qsort(used, trace->length, sizeof *used, ascending);
  for (size_t i = 0; i < trace->length; i++) {
    if (!i || used[i] != used[trace->distinct - 1]) used[trace->distinct++] = used[i];
  }
  uint64_t *places = calloc(trace->distinct, sizeof *places);
  CHECK(places);
  struct block block;
  for (size_t i = 0; i < trace->distinct; i++) {
    uint64_t gap = i ? used[i] - used[i - 1] : 0;
    if (i) places[i] = places[i - 1] + (gap < WIDEST_GAP ? gap : WIDEST_GAP);
    fill_words(block.words, places[i] * KIB, KIB, 0);
    CHECK_EQ(pwrite(trace->fd, block.words, KIB, (off_t)(places[i] * KIB)), KIB);
  }
  for (size_t i = 0; i < trace->length; i++) {
    uint64_t *found = bsearch(&trace->requests[i], used, trace->distinct, sizeof *used, ascending);
    trace->requests[i] = places[found - used];
  }
  free(places);
  free(used);
}

struct trace trace_load(const char *path) {
  struct trace trace = {.fd = scratch_file()};
  read_requests(&trace, path);
  lay_out(&trace);
  return trace;
}

void trace_free(struct trace *trace) {
  free(trace->requests);
  close(trace->fd);
}

size_t trace_cache_blocks(const struct trace *trace, int size) {
  size_t blocks = (size_t)rint((double)(trace->distinct * trace_percents[size]) / 100);
  return blocks < LEAST_CACHE_BLOCKS ? LEAST_CACHE_BLOCKS : blocks;
}

static double miss_ratio(const struct trace *trace, const struct subject *subject) {
  struct block block;
  for (size_t i = 0; i < trace->length; i++) {
    read_block(subject, trace->fd, trace->requests[i], block.words);
  }
  KEY_CACHE_STATISTICS statistics = subject_statistics(subject);
  CHECK_EQ(statistics.read_requests, trace->length);
  return (double)statistics.reads / (double)trace->length;
}

struct miss_ratios trace_replay(const struct trace *trace, size_t cache_blocks) {
  /* Should no size give stock this count, Penstock follows it to the next. */
  struct subject stock = subject_open_blocks(STOCK_PLAIN, cache_blocks, KIB);
  struct subject ours = subject_open_blocks(PENSTOCK, stock.blocks, KIB);
  CHECK_EQ(ours.blocks, stock.blocks);
  struct miss_ratios ratios = {stock.blocks, miss_ratio(trace, &ours), miss_ratio(trace, &stock)};
  subject_close(&ours);
  subject_close(&stock);
  return ratios;
}
