#include "trial.h"

#include <fcntl.h>
#include <stdatomic.h>

enum { FAILURES_UNTIL_CLEAR = 4 };

uint8_t text[TEXT_BYTES];
int file;

static void (*current_script)(void);
static const fault_kind *kind;
static armed_rule *fault;
static atomic_uint failures;
static _Thread_local unsigned fired_before_call;

void begin_call(void) {
  fired_before_call = host_fired(fault);
  errno = host_error = 0;
}

static const char *complaint(bool failed, int error, unsigned may, unsigned must) {
  unsigned fired = host_fired(fault);
  if (!failed) {
    bool owed = (kind->operation & must) && (kind->shown == REPORTED || kind->midway);
    return owed && fired > fired_before_call ? "hid its fault" : NULL;
  }
  if (!fired || kind->shown == HIDDEN) return "failed without cause";
  if (!(kind->operation & may)) return "was given another caller's error";
  /* A failed sync is the only fault that is remembered. */
  if (fired == fired_before_call && kind->operation != HOST_SYNC) return "failed after the fault";
  return error != kind->error || host_error != error ? "gave the wrong error" : NULL;
}

bool judge_call(bool failed, unsigned may, unsigned must, const char *source, int line) {
  int error = errno;
  const char *wrong = complaint(failed, error, may, must);
  if (wrong) {
    fprintf(stderr, "%s:%d: the call %s (errno %d, my_errno %d)\n", source, line, wrong, error,
            host_error);
    abort();
  }
  if (failed && ++failures >= FAILURES_UNTIL_CLEAR) clear_fault();
  return failed;
}

bool has_struck(unsigned operation) {
  return kind->operation == operation && kind->shown != HIDDEN && host_fired(fault);
}

void clear_fault(void) { host_lift(fault); }

static bool run(const fault_plan *plan) {
  host_install_table(test_host_with_streams());
  CHECK_EQ(ftruncate(file, 0) | lseek(file, 0, SEEK_SET) | fcntl(file, F_SETFL, 0), 0);
  kind = plan->kind;
  failures = 0;
  fault = arm_fault(plan, 0);
  current_script();
  host_usage left = host_usage_now();
  CHECK_EQ(left.live_allocations, 0);
  CHECK_EQ(left.live_temp_files, 0);
  return host_fired(fault);
}

void sweep(void (*script)(void), unsigned operations) {
  current_script = script;
  sweep_faults(run, operations);
}

void expect_contents(int fd, const uint8_t *bytes, size_t length) {
  uint8_t *found = malloc(length + 1);
  CHECK_EQ(pread(fd, found, length + 1, 0), length);
  CHECK(!memcmp(found, bytes, length));
  free(found);
}

void with_text_and_file(void (*body)(void)) {
  uint64_t state = 1;
  for (size_t i = 0; i < sizeof text; i++) text[i] = (uint8_t)(1 + random_below(&state, 255));
  file = scratch_file();
  body();
}
