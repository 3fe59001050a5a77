/* What the replacement policy keeps. These are counts, so one round is enough. */
#include <glob.h>
#include <string.h>

#include "trace.h"

enum { CACHE_BLOCKS = 8192, HOT_BLOCKS = CACHE_BLOCKS / 2, SCAN_BLOCKS = 10 * CACHE_BLOCKS };
enum { HOT_PASSES = 2, STREAMS = 8 };
enum scan { ASCENDING, DESCENDING, INTERLEAVED, SCATTERED, SCANS };

static uint64_t scan_position(enum scan scan, size_t step, const uint32_t *scattered) {
  switch (scan) {
    case ASCENDING:
      return step;
    case DESCENDING:
      return SCAN_BLOCKS - 1 - step;
    case INTERLEAVED:
      return step % STREAMS * (SCAN_BLOCKS / STREAMS) + step / STREAMS;
    default:
      return scattered[step];
  }
}

static void measure_scans(void) {
  static const char *const rows[SCANS] = {
      "Hot set hits after an ascending scan", "Hot set hits after a descending scan",
      "Hot set hits after 8 interleaved scans", "Hot set hits after a scan in random order"};
  int hot = filled_file(HOT_BLOCKS * KIB), cold = filled_file(SCAN_BLOCKS * KIB);
  uint32_t *scattered = shuffled(SCAN_BLOCKS);
  struct block block;
  for (enum scan scan = 0; scan < SCANS; scan++) {
    for (enum kind kind = PENSTOCK; bench_wants(rows[scan]) && kind <= STOCK_PLAIN; kind++) {
      struct subject subject = subject_open_blocks(kind, CACHE_BLOCKS, KIB);
      CHECK_EQ(subject.blocks, CACHE_BLOCKS);
      for (int pass = 0; pass < HOT_PASSES; pass++) subject_warm(&subject, hot, HOT_BLOCKS);
      for (size_t step = 0; step < SCAN_BLOCKS; step++) {
        read_block(&subject, cold, scan_position(scan, step, scattered), block.words);
      }
      subject_reset_counters(&subject);
      subject_warm(&subject, hot, HOT_BLOCKS);
      double hits = 1 - (double)subject_misses(&subject) / HOT_BLOCKS;
      bench_sample(rows[scan], subject.name, 0, 100 * hits, "%", "higher");
      subject_close(&subject);
    }
  }
  free(scattered);
  close(hot);
  close(cold);
}

static void print_pair(const char *row, double ours, double stock, const char *unit) {
  bench_sample(row, "penstock", 0, ours, unit, "lower");
  bench_sample(row, "stock", 0, stock, unit, "lower");
}

static void measure_traces(const char *folder) {
  glob_t found;
  char pattern[4096];
  snprintf(pattern, sizeof pattern, "%s/*.{txt,txt.xz}", folder);
  if (glob(pattern, GLOB_BRACE, NULL, &found)) {
    fprintf(stderr, "PENSTOCK_TRACES: no *.txt or *.txt.xz in %s\n", folder);
    exit(1);
  }
  double sum = 0, worst = 0;
  for (char **path = found.gl_pathv; *path; path++) {
    struct trace trace = trace_load(*path);
    const char *name = basename(*path);
    for (int size = 0; size < TRACE_SIZES; size++) {
      struct miss_ratios misses = trace_replay(&trace, trace_cache_blocks(&trace, size));
      char row[320];
      snprintf(row, sizeof row, "Trace %.*s, %zu%% (%zu blocks)",
               (int)(strstr(name, ".txt") - name), name, trace_percents[size], misses.cache_blocks);
      print_pair(row, 100 * misses.penstock, 100 * misses.stock, "% misses");
      double share = misses.penstock / misses.stock;
      sum += share;
      if (share > worst) worst = share;
    }
    trace_free(&trace);
  }
  print_pair("Trace misses, mean", sum / (double)(found.gl_pathc * TRACE_SIZES), 1, "of stock's");
  print_pair("Trace misses, worst", worst, 1, "of stock's");
  globfree(&found);
}

int main(void) {
  measure_scans();
  const char *folder = getenv("PENSTOCK_TRACES");
  if (!folder) {
    bench_skip("the trace rows: set PENSTOCK_TRACES to a folder of *.txt or *.txt.xz traces");
  } else if (bench_wants("Trace")) {
    measure_traces(folder);
  }
  return 0;
}
