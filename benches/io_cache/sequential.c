/* The single-threaded modes. Each workload checks what it reads, or reads back what it wrote. */
#include "subject.h"

enum { VOLUME = 128 << 20, BUFFER_BYTES = 128 << 10, LONGEST = 256 << 10, LINE_BYTES = 64 };

static uint8_t lines[LONGEST], got[LONGEST];

/* Fills `file` with VOLUME bytes of lines, and returns the seconds that it took. */
static double write_lines(const subject *s, int file, size_t piece) {
  IO_CACHE cache;
  double start = bench_seconds();
  CHECK_EQ(s->init_io_cache(&cache, file, BUFFER_BYTES, WRITE_CACHE, 0, 0, 0), 0);
  for (size_t at = 0; at < VOLUME; at += piece)
    CHECK_EQ(subject_write(s, &cache, lines + at % LONGEST, piece), 0);
  CHECK_EQ(s->end_io_cache(&cache), 0);
  return bench_seconds() - start;
}

/* A `piece` of 0 reads with my_b_gets. */
static double read_lines(const subject *s, int file, size_t piece) {
  IO_CACHE cache;
  size_t length = piece ? piece : LINE_BYTES;
  double start = bench_seconds();
  CHECK_EQ(s->init_io_cache(&cache, file, BUFFER_BYTES, READ_CACHE, 0, 0, 0), 0);
  for (size_t at = 0; at < VOLUME; at += length) {
    if (piece) CHECK_EQ(subject_read(s, &cache, got, piece), 0);
    else CHECK_EQ(s->my_b_gets(&cache, (char *)got, 1024), LINE_BYTES);
    CHECK(!memcmp(got, lines + at % LONGEST, length));
  }
  CHECK_EQ(s->end_io_cache(&cache), 0);
  return bench_seconds() - start;
}

static double transfer(const subject *s, size_t piece, bool times_reading) {
  int file = scratch_file();
  double writing = write_lines(s, file, times_reading ? LONGEST : piece);
  double reading = read_lines(s, file, times_reading ? piece : LONGEST);
  close(file);
  return VOLUME / (times_reading ? reading : writing) / 1e6;
}

static double writes(const subject *s, size_t piece) { return transfer(s, piece, false); }

static double reads(const subject *s, size_t piece) { return transfer(s, piece, true); }

static double formatted_lines(const subject *s, size_t count) {
  static const char expected[] = "# at 1234567 server id  42 use `sales`;\n";
  IO_CACHE cache;
  CHECK_EQ(s->open_cached_file(&cache, NULL, NULL, BUFFER_BYTES, 0), 0);
  double start = bench_seconds();
  for (size_t i = 0; i < count; i++)
    CHECK_EQ(
        s->my_b_printf(&cache, "# at %lu server id %3d %s %`s;\n", 1234567UL, 42, "use", "sales"),
        0);
  double seconds = bench_seconds() - start;
  CHECK_EQ(s->reinit_io_cache(&cache, READ_CACHE, 0, 0, 0), 0);
  for (size_t i = 0; i < count; i++)
    CHECK(!subject_read(s, &cache, got, sizeof expected - 1) &&
          !memcmp(got, expected, sizeof expected - 1));
  s->close_cached_file(&cache);
  return (double)count / seconds / 1e6;
}

static void write_and_read_back(const subject *s, IO_CACHE *cache) {
  enum { TRANSACTION_BYTES = 512 };
  CHECK_EQ(subject_write(s, cache, lines, TRANSACTION_BYTES), 0);
  CHECK_EQ(s->reinit_io_cache(cache, READ_CACHE, 0, 0, 0), 0);
  CHECK(!subject_read(s, cache, got, TRANSACTION_BYTES) && !memcmp(got, lines, TRANSACTION_BYTES));
  /* Callers read on until they meet the end. */
  CHECK(subject_read(s, cache, got, 1) && cache->error == 0);
  CHECK_EQ(s->reinit_io_cache(cache, WRITE_CACHE, 0, 0, 1), 0);
}

/* A session's binlog cache, which never spills. */
static double reused_caches(const subject *s, size_t count) {
  IO_CACHE cache;
  CHECK_EQ(s->open_cached_file(&cache, NULL, NULL, 32 << 10, 0), 0);
  double start = bench_seconds();
  for (size_t i = 0; i < count; i++) write_and_read_back(s, &cache);
  double seconds = bench_seconds() - start;
  s->close_cached_file(&cache);
  return (double)count / seconds / 1e6;
}

/* A small sort's, which is opened for one statement. */
static double fresh_caches(const subject *s, size_t count) {
  double start = bench_seconds();
  for (size_t i = 0; i < count; i++) {
    IO_CACHE cache;
    CHECK_EQ(s->open_cached_file(&cache, NULL, NULL, 32 << 10, 0), 0);
    write_and_read_back(s, &cache);
    s->close_cached_file(&cache);
  }
  return (double)count / (bench_seconds() - start) / 1e6;
}

int main(void) {
  static const struct {
    const char *name, *unit;
    double (*rate)(const subject *s, size_t argument);
    size_t argument;
  } rows[] = {
      {"sequential write, 64 bytes", "MB/s", writes, 64},
      {"sequential write, 256 KiB", "MB/s", writes, LONGEST},
      {"sequential read, 64 bytes", "MB/s", reads, 64},
      {"sequential read, 256 KiB", "MB/s", reads, LONGEST},
      {"sequential my_b_gets, 64 bytes", "MB/s", reads, 0},
      {"sequential my_b_printf", "M lines/s", formatted_lines, 1000000},
      {"sequential temporary cache, reused", "M cycles/s", reused_caches, 2000000},
      {"sequential temporary cache, opened and closed", "M cycles/s", fresh_caches, 1000000},
  };
  uint64_t state = 1;
  for (size_t i = 0; i < LONGEST; i++)
    lines[i] = i % LINE_BYTES == LINE_BYTES - 1 ? '\n' : (uint8_t)('a' + random_below(&state, 26));
  for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
    for (int round = 0; bench_wants(rows[i].name) && round < bench_rounds(); round++)
      for (int turn = 0; turn < 2; turn++) {
        const subject *s = subject_for(round, turn);
        bench_sample(rows[i].name, s->name, round, rows[i].rate(s, rows[i].argument), rows[i].unit,
                     "higher");
      }
  return 0;
}
