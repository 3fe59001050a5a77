/* Runs named test cases, each in a process of its own, and helps them order their threads. */
#ifndef PENSTOCK_TEST_CASES_H
#define PENSTOCK_TEST_CASES_H

#include <stdbool.h>

#include "check.h"

/* Defines a case. Cases run in the order of their definitions. */
#define CASE(name)                                                                           \
  static void name(void);                                                                    \
  __attribute__((constructor)) static void add_##name(void) { add_case(#name, name); }       \
  static void name(void)

void add_case(const char *name, void (*body)(void));

/* Runs every case, or those named in `argv`, as `around(body)`; returns the exit status.
 * A case that outlasts PENSTOCK_HANG_SECONDS (default 120; 0 for no limit) has hung. */
int run_cases(int argc, char **argv, void (*around)(void (*body)(void)));

/* Waits until the other threads have gone as far as they can: all asleep, or a while has
 * passed. Returning early can only let a bug slip by; it cannot fail a correct library. */
void settle(void);

/* Waits for something that must happen. If it never does, the case hangs. */
#define AWAIT(condition)                                                                     \
  while (!(condition)) usleep(200)

/* Sets the soft RLIMIT_FSIZE. It also binds standard error, if that is a file. */
void limit_file_size(uint64_t bytes);

/* The bytes of this process that are in memory. */
size_t resident_bytes(void);

#endif
