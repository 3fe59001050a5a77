/* One run of a script under one fault, and the rules for who is told of it. */
#ifndef PENSTOCK_TEST_TRIAL_H
#define PENSTOCK_TEST_TRIAL_H

#include <penstock/ring.h>

#include "cases.h"
#include "sweep.h"

enum { BUFFER = 8192, TEXT_BYTES = 1 << 20 };

/* Random bytes, none of them 0. */
extern uint8_t text[TEXT_BYTES];

/* Empty at the start of each run, and of each case. */
extern int file;

/* Runs `script` under every fault. No run may leave memory or a temporary file behind. */
void sweep(void (*script)(void), unsigned operations);

/* Makes a call and yields whether it failed.
 *
 * It may fail only if the fault is in one of the operations `may`, with that error in both errno
 * and my_errno. It must fail if it meets a lasting fault in one of `must`; so other threads must be
 * idle unless that is 0. A persistent fault clears after a few failures, so retrying ends. */
#define FAILED(call, may, must)                                                              \
  (begin_call(), judge_call((call) != 0, may, must, __FILE__, __LINE__))

/* Repeats a call, which answers for every fault that it meets, until it succeeds. */
#define RETRY(call, operations)                                                              \
  while (FAILED(call, operations, operations)) continue

void begin_call(void);
bool judge_call(bool failed, unsigned may, unsigned must, const char *source, int line);

/* Whether the fault of this run is in `operation`, and has struck. */
bool has_struck(unsigned operation);
void clear_fault(void);

/* The file holds exactly these bytes. */
void expect_contents(int fd, const uint8_t *bytes, size_t length);

/* For run_cases(). */
void with_text_and_file(void (*body)(void));

#endif
