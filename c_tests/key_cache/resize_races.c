/* Races with a resize, each forced at a gate and tried with every kind of resize. Most once
 * corrupted an index under MySQL's key cache (MySQL bug 17332). */
#include "calls.h"

typedef struct {
  unsigned block_size;
  size_t memory;
} shape;

/* From 4 KiB blocks in 1 MiB: grow, shrink, smaller blocks, odd larger blocks, disable. */
static const shape shapes[] = {{4 * KIB, 2 * MIB}, {4 * KIB, LEAST_MEMORY(4 * KIB)}, {KIB, MIB},
                               {12 * KIB, MIB},    {4 * KIB, 0}};

static void for_each_shape(void (*race)(shape)) {
  for (size_t i = 0; i < COUNT_OF(shapes); i++) {
    write_directly(file, 0, FILE_BYTES, OLD);
    write_directly(other_file, 0, FILE_BYTES, OLD);
    open_cache(4 * KIB, MIB);
    race(shapes[i]);
    CHECK_EQ(statistics().mem_size, shapes[i].memory);
    CHECK_EQ(flush(file, FLUSH_KEEP) + flush(other_file, FLUSH_KEEP), 0);
    CHECK_EQ(statistics().blocks_changed, 0);
    end_and_check_for_leaks();
  }
}

#define RACE(name)                                                                           \
  static void name##_with(shape to);                                                         \
  CASE(name) { for_each_shape(name##_with); }                                                \
  static void name##_with(shape to)

static call *start_resize_to(shape to) { return start_resize(to.block_size, to.memory); }

/* Holds a resize in its write of the first block of `fd`. */
static call *hold_resize(shape to, int fd, armed_rule **gate) {
  CHECK_EQ(put(fd, 0, 4 * KIB, NEW), 0);
  *gate = hold_next_write(fd);
  return held_at(*gate, start_resize_to(to));
}

static bool is_everywhere(uint64_t offset, size_t length, int version) {
  return reads_as(file, offset, length, version) && !flush(file, FLUSH_KEEP) &&
         file_holds(file, offset, length, version);
}

RACE(stale_fill_beside_a_direct_write_in_a_resize) {
  armed_rule *resize_gate;
  call *resizer = hold_resize(to, other_file, &resize_gate);
  armed_rule *write_gate = hold_next_write(file);
  /* Two indexes share the block, so no lock of the server's keeps these apart. */
  call *writer = held_at(write_gate, start_put_through(file, KIB, KIB, NEW));
  call *reader = start_read(file, 2 * KIB, KIB, OLD, OLD);
  settle();
  host_lift(resize_gate);
  settle();
  call *later_reader = start_read(file, 3 * KIB, KIB, OLD, OLD);
  settle();
  host_lift(write_gate);
  CHECK_EQ(finish(resizer) + finish(writer) + finish(reader) + finish(later_reader), 0);
  CHECK(is_everywhere(KIB, KIB, NEW));
}

RACE(fill_begun_before_a_resize_loses_to_a_write_during_it) {
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 2 * KIB, KIB, OLD, OLD));
  call *resizer = start_resize_to(to);
  settle();
  call *writer = start_put_through(file, KIB, KIB, NEW);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(reader) + finish(resizer) + finish(writer), 0);
  CHECK(is_everywhere(KIB, KIB, NEW));
}

RACE(resize_does_not_free_a_block_that_a_partial_writer_is_reading) {
  armed_rule *gate = hold_next_read(file);
  call *writer = held_at(gate, start_put(file, KIB + 50, 8, NEW));
  call *resizer = start_resize_to(to);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(writer) + finish(resizer), 0);
  CHECK(is_everywhere(KIB + 50, 8, NEW) && is_everywhere(0, KIB + 50, OLD));
}

RACE(reads_and_writes_go_on_while_a_resize_flushes) {
  CHECK(reads_as(file, 8 * KIB, 4 * KIB, OLD));
  armed_rule *gate;
  call *resizer = hold_resize(to, file, &gate);
  /* A dirty block in flight, a clean one and an absent one, with unaligned ends. */
  CHECK(reads_as(file, 100, 3000, NEW) && reads_as(file, 5 * KIB + 1, 12 * KIB, OLD));
  CHECK_EQ(put(file, 9 * KIB + 1, 12 * KIB, NEWER), 0);
  call *writer = start_put(file, KIB, 4 * KIB, NEWER);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(resizer) + finish(writer), 0);
  CHECK(is_everywhere(0, KIB, NEW) && is_everywhere(KIB, 4 * KIB, NEWER));
  CHECK(is_everywhere(5 * KIB, 4 * KIB + 1, OLD) && is_everywhere(9 * KIB + 1, 12 * KIB, NEWER));
  CHECK(is_everywhere(21 * KIB + 1, 4 * KIB, OLD));
}

RACE(block_dirtied_during_the_resizers_second_pass_is_not_dropped) {
  int third_file = scratch_file();
  armed_rule *first_gate;
  call *resizer = hold_resize(to, other_file, &first_gate);
  CHECK_EQ(put(third_file, 0, KIB, NEW), 0);
  armed_rule *second_gate = hold_next_write(third_file);
  host_lift(first_gate);
  host_await(second_gate, 1);
  /* A late writer may clean up after itself; this one cannot. */
  armed_rule *fault = ARM(HOST_WRITE, file, .times = ALWAYS, .error = EIO);
  CHECK_EQ(put(file, 0, KIB, NEW), 0);
  host_lift(fault);
  host_lift(second_gate);
  CHECK_EQ(finish(resizer), 0);
  CHECK_EQ(flush(file, FLUSH_KEEP), host_fired(fault) ? EIO : 0);
  CHECK(is_everywhere(0, KIB, NEW) && file_holds(third_file, 0, KIB, NEW));
}

RACE(write_during_a_resize_counts_once) {
  armed_rule *gate;
  call *resizer = hold_resize(to, other_file, &gate);
  uint64_t before = statistics().write_requests;
  CHECK_EQ(put(file, 0, 8 * KIB, NEW), 0);
  CHECK_EQ(statistics().write_requests, before + 2);
  host_lift(gate);
  CHECK_EQ(finish(resizer), 0);
}

RACE(owner_flushes_a_file_that_the_resizer_is_flushing) {
  armed_rule *gate;
  call *resizer = hold_resize(to, file, &gate);
  call *keeper = start_flush(file, FLUSH_KEEP), *releaser = start_flush(file, FLUSH_RELEASE);
  CHECK(is_waiting(keeper) && is_waiting(releaser));
  host_lift(gate);
  CHECK_EQ(finish(keeper) + finish(releaser), 0);
  CHECK(file_holds(file, 0, 4 * KIB, NEW));
  reuse_descriptor(file, NEWEST);
  CHECK_EQ(finish(resizer), 0);
  CHECK(is_everywhere(0, 8 * KIB, NEWEST));
}

RACE(resizer_meets_a_file_that_its_owner_is_flushing) {
  put_blocks(4 * KIB, 0, 1, NEW);
  armed_rule *gate = hold_next_write(file);
  call *flusher = held_at(gate, start_flush(file, FLUSH_RELEASE)), *resizer = start_resize_to(to);
  CHECK(is_waiting(resizer));
  call *reader = start_read(file, 0, 4 * KIB, NEW, NEW);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(flusher) + finish(resizer) + finish(reader), 0);
  CHECK(is_everywhere(0, 4 * KIB, NEW));
}

RACE(file_released_during_a_resize_does_not_come_back) {
  CHECK(reads_as(file, 0, 16 * KIB, OLD));
  armed_rule *gate;
  call *resizer = hold_resize(to, other_file, &gate);
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  reuse_descriptor(file, NEWEST);
  host_lift(gate);
  CHECK_EQ(finish(resizer), 0);
  CHECK(is_everywhere(0, 16 * KIB, NEWEST));
}

RACE(two_resizers_take_turns) {
  armed_rule *gate;
  call *first = hold_resize((shape){2 * KIB, 3 * MIB}, file, &gate), *second = start_resize_to(to);
  CHECK(is_waiting(second));
  host_lift(gate);
  CHECK_EQ(finish(first) + finish(second), 0);
  CHECK(is_everywhere(0, 4 * KIB, NEW));
}

RACE(long_unaligned_read_straddles_a_resize) {
  CHECK_EQ(put(file, 16 * KIB, 16 * KIB, NEW), 0);
  write_directly(file, 0, 16 * KIB, NEW);
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 777, 30 * KIB, NEW, NEW));
  call *resizer = start_resize_to(to);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(reader) + finish(resizer), 0);
}

RACE(insert_during_a_resize_leaves_no_stale_bytes) {
  armed_rule *gate;
  call *resizer = hold_resize(to, file, &gate);
  CHECK_EQ(insert(file, 0, 8 * KIB, OLD), 0);
  host_lift(gate);
  CHECK_EQ(finish(resizer), 0);
  CHECK(is_everywhere(0, 4 * KIB, NEW));
}
