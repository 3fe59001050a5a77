/* Fails the first operation of a script, then the second, and so on until a run meets no fault, as
 * SQLite's tests do. ledger.h says what each run must satisfy; it must also leak nothing. */
#include <signal.h>

#include "ledger.h"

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
    {"allocation", HOST_ALLOCATE, ENOMEM, EITHER, false},
    {"thread creation", HOST_THREAD, EAGAIN, EITHER, false},
};

static armed_rule *fault;
static char run_name[200];

static void say_which_run(int signal) {
  (void)signal;
  dprintf(2, "in the run with %s\n", run_name);
}

/* Returns whether the run met the fault. */
static bool run(void (*script)(void), size_t memory, const fault_kind *kind, unsigned skip,
                bool persistent) {
  snprintf(run_name, sizeof run_name, "%s after %u operations, %s", kind->name, skip,
           persistent ? "persistently" : "once");
  host_install();
  size_t blocks = open_cache(2 * KIB, memory);
  int fd = kind->operation & (HOST_ALLOCATE | HOST_THREAD) ? 0 : file;
  if (kind->midway) ARM(HOST_WRITE, fd, .skip = skip, .shorten = true);
  /* A call that is always interrupted could never end, so EINTR persists on every other. */
  fault = ARM(kind->operation, fd, .skip = skip, .times = persistent ? ALWAYS : 1,
              .alternate = kind->error == EINTR, .error = kind->error, .shorten = !kind->error);
  ledger_open(fault, kind->shown == HIDDEN ? 0 : kind->error);
  script();
  host_lift(fault);
  unsigned failures = ledger_close();
  if (host_fired(fault) && kind->shown == REPORTED) CHECK(failures > 0);
  if (statistics().mem_size == memory && statistics().block_size == 2 * KIB)
    CHECK_EQ(statistics().blocks_unused, blocks);
  end_and_check_for_leaks();
  return host_fired(fault);
}

/* `operations` are those that the script is there to exercise: each must meet a fault. */
static void sweep(void (*script)(void), size_t memory, unsigned operations) {
  signal(SIGABRT, say_which_run);
  unsigned total = 0;
  for (const fault_kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++) {
    for (int persistent = 0; persistent < 2; persistent++) {
      unsigned skip = 0;
      while (run(script, memory, kind, skip, persistent)) skip++;
      CHECK(skip > 0 || !(kind->operation & operations));
      total += skip;
    }
  }
  fprintf(stderr, "%u runs met a fault\n", total);
}

/* Whole blocks, sectors, a few bytes, a span of blocks and growth, in both files. */
static void write_a_mixture(size_t base) {
  for (enum ledger_file which = VICTIM; which <= BYSTANDER; which++) {
    ledger_write(which, base, 4 * KIB, true);
    ledger_write(which, base + 5 * KIB, SECTOR, true);
    ledger_write(which, base + 8 * KIB + 10, 8, true);
    ledger_write(which, base + 11 * KIB - 7, 3 * KIB, true);
    ledger_write(which, LEDGER_START_BYTES - 50, base / 4 + 700, true);
  }
}

static void read_back(size_t base) {
  ledger_read(VICTIM, base, 14 * KIB);
  ledger_read(BYSTANDER, base, 14 * KIB);
  ledger_read(VICTIM, LEDGER_START_BYTES - 200, 300);
}

static void evict(void) {
  write_a_mixture(0);
  write_a_mixture(16 * KIB);
  read_back(0);
  write_a_mixture(KIB);
  ledger_write(VICTIM, 3 * KIB + 1, 5 * KIB, false);
}

CASE(eviction) { sweep(evict, LEAST_MEMORY(2 * KIB), HOST_READ | HOST_WRITE); }

static void flush_every_way(void) {
  const enum flush_type types[] = {FLUSH_KEEP, FLUSH_FORCE_WRITE, FLUSH_RELEASE};
  for (size_t i = 0; i < COUNT_OF(types); i++) {
    write_a_mixture(i * 7 * KIB);
    ledger_write(VICTIM, 9 * KIB + i, 3 * KIB, false);
    ledger_flush(VICTIM, types[i]);
    ledger_flush(BYSTANDER, types[i]);
  }
  read_back(14 * KIB);
}

CASE(flushes) { sweep(flush_every_way, MIB, HOST_READ | HOST_WRITE); }

static void write_behind(void) {
  write_behind_eagerly();
  for (size_t base = 0; base <= 3 * KIB; base += 3 * KIB) {
    write_a_mixture(base);
    AWAIT(statistics().blocks_changed == 0 || host_fired(fault));
  }
  ledger_flush(BYSTANDER, FLUSH_KEEP);
}

CASE(background_writes) { sweep(write_behind, MIB, HOST_WRITE | HOST_THREAD); }

static void take_checkpoints(void) {
  for (int round = 0; round < 3; round++) {
    write_a_mixture(round * 3 * KIB);
    ledger_checkpoint(round != 1);
  }
}

CASE(checkpoints) { sweep(take_checkpoints, MIB, HOST_WRITE | HOST_SYNC | HOST_THREAD); }

static void resize_every_way(void) {
  const size_t shapes[][2] = {{2 * KIB, MIB}, {2 * KIB, 24 * KIB}, {3 * KIB, MIB}, {KIB, 0},
                              {KIB, 200 * KIB}};
  for (size_t i = 0; i < COUNT_OF(shapes); i++) {
    write_a_mixture(i * KIB);
    ledger_resize(shapes[i][0], shapes[i][1], 0);
  }
  read_back(0);
}

CASE(resizes) {
  sweep(resize_every_way, 128 * KIB, HOST_READ | HOST_WRITE | HOST_ALLOCATE | HOST_THREAD);
}

static void repartition_twice(void) {
  for (unsigned partitions = 2; partitions <= 4; partitions += 2) {
    write_a_mixture(partitions * KIB);
    ledger_resize(2 * KIB, MIB, partitions);
  }
  read_back(0);
}

CASE(repartitions) { sweep(repartition_twice, 128 * KIB, HOST_WRITE | HOST_ALLOCATE); }

static void load(void) {
  write_a_mixture(4 * KIB);
  ledger_insert(VICTIM, KIB, 5 * KIB);
  ledger_preload(VICTIM, 0, 30 * KIB);
  ledger_preload(BYSTANDER, 0, 64 * KIB);
  ledger_preload(VICTIM, 30 * KIB, 64 * KIB);
  read_back(4 * KIB);
}

CASE(preloads) { sweep(load, 40 * KIB, HOST_READ | HOST_WRITE); }
