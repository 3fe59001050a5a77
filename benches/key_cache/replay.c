/* Replays a trace through Penstock and stock, at equal block counts. */
#include <err.h>

#include "trace.h"

enum { LEAST_BLOCKS = 8, MOST_BLOCKS = 1 << 26 };

static size_t parse_blocks(const char *text) {
  char *end;
  long long blocks = strtoll(text, &end, 10);
  if (*end || blocks < LEAST_BLOCKS || blocks > MOST_BLOCKS) {
    errx(2, "'%s' is not a block count from %d to %d", text, LEAST_BLOCKS, MOST_BLOCKS);
  }
  return (size_t)blocks;
}

int main(int count, char **arguments) {
  if (count < 2 || arguments[1][0] == '-') {
    fprintf(stderr,
            "usage: %s TRACE [CACHE_BLOCKS...]\n"
            "TRACE has one decimal block number a line, and may be compressed as .xz.\n"
            "The default sizes are 1%%, 10%% and 30%% of its distinct blocks.\n",
            arguments[0]);
    return 2;
  }
  for (int i = 2; i < count; i++) parse_blocks(arguments[i]);
  struct trace trace = trace_load(arguments[1]);
  printf("%zu requests for %zu blocks\n", trace.length, trace.distinct);
  printf("%12s %15s %12s %7s\n", "cache blocks", "penstock misses", "stock misses", "share");
  for (int i = 0; i < (count > 2 ? count - 2 : TRACE_SIZES); i++) {
    size_t blocks = count > 2 ? parse_blocks(arguments[2 + i]) : trace_cache_blocks(&trace, i);
    struct miss_ratios misses = trace_replay(&trace, blocks);
    printf("%12zu %15.6f %12.6f %7.3f\n", misses.cache_blocks, misses.penstock, misses.stock,
           misses.penstock / misses.stock);
  }
  trace_free(&trace);
  return 0;
}
