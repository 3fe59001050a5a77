/* Sweeps faults through the key cache. ledger.h says what each run must satisfy; it must also
 * leak nothing. */
#include "ledger.h"
#include "sweep.h"

static armed_rule *fault;
static void (*script)(void);
static size_t memory;

static bool run(const fault_plan *plan) {
  const fault_kind *kind = plan->kind;
  host_install();
  size_t blocks = open_cache(2 * KIB, memory);
  fault = arm_fault(plan, kind->operation & (HOST_ALLOCATE | HOST_THREAD) ? 0 : file);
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

static void sweep(void (*chosen_script)(void), size_t chosen_memory, unsigned operations) {
  script = chosen_script;
  memory = chosen_memory;
  sweep_faults(run, operations);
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
