/* Fails the first operation of a script, then the second, and so on until a run meets no fault, as
 * SQLite's tests do: for every kind of fault, once and persistently. */
#ifndef PENSTOCK_TEST_SWEEP_H
#define PENSTOCK_TEST_SWEEP_H

#include "test_host.h"

typedef struct {
  const char *name;
  unsigned operation;
  /* The error injected, or 0 for a short transfer. */
  int error;
  /* Whether callers must never notice it, must be told of it, or may be. */
  enum { HIDDEN, REPORTED, EITHER } shown;
  /* Cuts short the write before the one that fails. */
  bool midway;
} fault_kind;

typedef struct {
  const fault_kind *kind;
  unsigned skip;
  bool persistent;
} fault_plan;

/* Puts the plan in force for `fd`, or for everything if that is 0. */
armed_rule *arm_fault(const fault_plan *plan, int fd);

/* `run` returns whether it met the fault. `operations` are those that it is there to exercise:
 * each must meet one. A failed check prints its plan. */
void sweep_faults(bool (*run)(const fault_plan *plan), unsigned operations);

#endif
