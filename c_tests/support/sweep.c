#include "sweep.h"

#include <signal.h>

#include "check.h"

static const fault_kind kinds[] = {
    {"read EIO", HOST_READ, EIO, REPORTED, false},
    {"read EINTR", HOST_READ, EINTR, HIDDEN, false},
    {"short read", HOST_READ, 0, HIDDEN, false},
    {"write EIO", HOST_WRITE, EIO, REPORTED, false},
    {"write ENOSPC", HOST_WRITE, ENOSPC, REPORTED, false},
    {"short write, then ENOSPC", HOST_WRITE, ENOSPC, EITHER, true},
    {"write EINTR", HOST_WRITE, EINTR, HIDDEN, false},
    {"short write", HOST_WRITE, 0, HIDDEN, false},
    {"sync EIO", HOST_SYNC, EIO, REPORTED, false},
    {"sync EINTR", HOST_SYNC, EINTR, HIDDEN, false},
    {"seek EIO", HOST_SEEK, EIO, EITHER, false},
    {"truncate EIO", HOST_TRUNCATE, EIO, EITHER, false},
    {"truncate EINTR", HOST_TRUNCATE, EINTR, HIDDEN, false},
    {"temporary file EMFILE", HOST_TEMP_FILE, EMFILE, REPORTED, false},
    {"temporary file EINTR", HOST_TEMP_FILE, EINTR, HIDDEN, false},
    {"allocation", HOST_ALLOCATE, ENOMEM, EITHER, false},
    {"thread creation", HOST_THREAD, EAGAIN, EITHER, false},
};

static fault_plan current;

static void say_which_run(int signal) {
  (void)signal;
  dprintf(2, "in the run with %s after %u operations, %s\n", current.kind->name, current.skip,
          current.persistent ? "persistently" : "once");
}

armed_rule *arm_fault(const fault_plan *plan, int fd) {
  const fault_kind *kind = plan->kind;
  if (kind->midway) ARM(HOST_WRITE, fd, .skip = plan->skip, .shorten = true);
  /* A call that is always interrupted could never end, so EINTR persists on every other. */
  return ARM(kind->operation, fd, .skip = plan->skip, .times = plan->persistent ? ALWAYS : 1,
             .alternate = kind->error == EINTR, .error = kind->error, .shorten = !kind->error);
}

void sweep_faults(bool (*run)(const fault_plan *), unsigned operations) {
  signal(SIGABRT, say_which_run);
  unsigned total = 0;
  for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
    for (int persistent = 0; persistent < 2; persistent++) {
      current = (fault_plan){&kinds[i], 0, persistent};
      while (run(&current)) current.skip++;
      CHECK(current.skip > 0 || !(kinds[i].operation & operations));
      total += current.skip;
    }
  }
  signal(SIGABRT, SIG_DFL);
  fprintf(stderr, "%u runs met a fault\n", total);
}
