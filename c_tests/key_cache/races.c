/* Races between reads, writes, inserts, evictions and flushes, each forced at a gate. Most once
 * crashed MySQL's key cache or corrupted an index (MySQL bug 17332). */
#include <signal.h>

#include "calls.h"

/* Fills the smallest cache with dirty blocks, so that the next miss must write one. */
static size_t open_cache_full_of_dirty_blocks(void) {
  size_t blocks = open_cache(KIB, LEAST_MEMORY(KIB));
  put_blocks(KIB, 0, blocks, NEW);
  return blocks;
}

/* Holds a reader of `other_file` in the write that makes room for it. */
static call *hold_evicter(armed_rule **gate, uint64_t *victim) {
  *gate = hold_next_write(file);
  call *evicter = held_at(*gate, start_read(other_file, 0, KIB, OLD, OLD));
  *victim = host_event_at(HOST_WRITE, file, 0).offset;
  return evicter;
}

CASE(simultaneous_misses_share_one_read) {
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *readers[8];
  for (size_t i = 0; i < COUNT_OF(readers); i++) readers[i] = start_read(file, KIB, KIB, OLD, OLD);
  host_await(gate, 1);
  settle();
  host_lift(gate);
  for (size_t i = 0; i < COUNT_OF(readers); i++) CHECK_EQ(finish(readers[i]), 0);
  CHECK_EQ(host_count(HOST_READ, file), 1);
  CHECK_EQ(statistics().reads, 1);
  CHECK_EQ(statistics().read_requests, COUNT_OF(readers));
}

CASE(waiter_on_a_failed_read_gets_no_bogus_bytes) {
  open_cache(KIB, MIB);
  armed_rule *gate = ARM(HOST_READ, file, .error = EIO, .hold = HOLD_AFTER);
  call *first = held_at(gate, start_read(file, 0, KIB, OLD, OLD));
  call *second = start_read(file, 0, KIB, OLD, OLD);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(first), EIO);
  int error = finish(second);
  CHECK(error == 0 || error == EIO);
  CHECK(reads_as(file, 0, KIB, OLD));
}

CASE(two_misses_on_one_block_while_its_frame_is_being_written) {
  size_t blocks = open_cache_full_of_dirty_blocks();
  armed_rule *gate;
  uint64_t victim;
  call *first = hold_evicter(&gate, &victim), *second = start_read(other_file, 0, KIB, OLD, OLD);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(first) + finish(second), 0);
  /* Were the block cached twice, one copy would miss this write. */
  CHECK_EQ(put(other_file, 0, KIB, NEWER), 0);
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  CHECK_EQ(statistics().blocks_unused, blocks - 1);
  CHECK(reads_as(other_file, 0, KIB, NEWER) && file_holds(file, 0, blocks * KIB, NEW));
}

CASE(no_io_happens_under_a_lock_that_other_blocks_need) {
  open_cache(KIB, MIB);
  CHECK_EQ(put(other_file, 0, KIB, NEW), 0);
  armed_rule *read_gate = hold_next_read(file), *write_gate = hold_next_write(other_file);
  call *reader = held_at(read_gate, start_read(file, 0, KIB, OLD, OLD));
  call *flusher = held_at(write_gate, start_flush(other_file, FLUSH_KEEP));
  CHECK(reads_as(file, KIB, FILE_BYTES - KIB, OLD));
  CHECK(reads_as(other_file, KIB, FILE_BYTES - KIB, OLD) && hits_as(other_file, 0, KIB, NEW));
  CHECK_EQ(put(file, KIB, 64 * KIB, NEW) + put(other_file, KIB, 64 * KIB, NEW), 0);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK_EQ(statistics().blocks_changed, 65);
  host_lift(read_gate);
  host_lift(write_gate);
  CHECK_EQ(finish(reader) + finish(flusher), 0);
}

CASE(write_during_flush_is_neither_lost_nor_torn) {
  open_cache(2 * KIB, MIB);
  put_blocks(2 * KIB, 0, 1, NEW);
  armed_rule *gate = hold_next_write(file);
  call *flusher = held_at(gate, start_flush(file, FLUSH_KEEP));
  armed_rule *next_gate = hold_next_write(file);
  CHECK_EQ(put(file, KIB, KIB, NEWER), 0);
  CHECK(hits_as(file, KIB, KIB, NEWER));
  host_lift(gate);
  call *next_flusher = held_at(next_gate, start_flush(file, FLUSH_KEEP));
  /* The first write carried the block as it was when that write began. */
  CHECK(file_holds(file, 0, 2 * KIB, NEW));
  host_lift(next_gate);
  CHECK_EQ(finish(flusher) + finish(next_flusher), 0);
  CHECK(file_holds(file, 0, KIB, NEW) && file_holds(file, KIB, KIB, NEWER));
}

CASE(write_during_a_failing_flush_keeps_old_and_new_bytes) {
  open_cache(2 * KIB, MIB);
  CHECK_EQ(put(file, 0, KIB, NEW), 0);
  armed_rule *gate = ARM(HOST_WRITE, file, .error = EIO, .hold = HOLD_BEFORE);
  call *flusher = held_at(gate, start_flush(file, FLUSH_KEEP));
  CHECK_EQ(put(file, SECTOR, KIB, NEWER), 0);
  host_lift(gate);
  CHECK_EQ(finish(flusher), EIO);
  CHECK_EQ(flush(file, FLUSH_RELEASE), 0);
  CHECK(file_holds(file, 0, SECTOR, NEW) && file_holds(file, SECTOR, KIB, NEWER));
}

CASE(write_during_release_is_not_lost) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  CHECK(reads_as(file, 4 * KIB, KIB, OLD));
  armed_rule *gate = hold_next_write(file);
  call *releaser = held_at(gate, start_flush(file, FLUSH_RELEASE));
  call *in_flight = start_put(file, 0, KIB, NEWER), *clean = start_put(file, 4 * KIB, KIB, NEWER);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(releaser) + finish(in_flight) + finish(clean), 0);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, 0, KIB, NEWER) && file_holds(file, 4 * KIB, KIB, NEWER));
}

CASE(write_through_is_not_overtaken_by_an_older_write_back) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *gate = hold_next_write(file);
  call *flusher = held_at(gate, start_flush(file, FLUSH_KEEP));
  call *writer = start_put_through(file, 0, KIB, NEWER);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(flusher) + finish(writer), 0);
  CHECK(file_holds(file, 0, KIB, NEWER) && reads_as(file, 0, KIB, NEWER));
}

CASE(two_flushers_of_one_file_both_wait_for_the_write) {
  size_t blocks = open_cache(KIB, MIB);
  for (int pair = 0; pair < 4; pair++) {
    put_blocks(KIB, 0, 4, NEW + pair);
    host_clear_log();
    armed_rule *gate = hold_next_write(file);
    call *first = held_at(gate, start_flush(file, pair & 1 ? FLUSH_RELEASE : FLUSH_KEEP));
    call *second = start_flush(file, pair & 2 ? FLUSH_RELEASE : FLUSH_KEEP);
    CHECK(is_waiting(second));
    host_lift(gate);
    CHECK_EQ(finish(first) + finish(second), 0);
    CHECK(file_holds(file, 0, 4 * KIB, NEW + pair));
    CHECK_EQ(host_bytes(HOST_WRITE, file), 4 * KIB);
    CHECK_EQ(statistics().blocks_unused, pair ? blocks : blocks - 4);
  }
}

CASE(second_flusher_does_not_trust_a_write_that_failed) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *gate = ARM(HOST_WRITE, file, .error = EIO, .hold = HOLD_BEFORE);
  call *first = held_at(gate, start_flush(file, FLUSH_KEEP));
  call *second = start_flush(file, FLUSH_KEEP);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(first), EIO);
  CHECK(finish(second) == EIO || file_holds(file, 0, KIB, NEW));
}

CASE(two_flushers_both_wait_for_a_block_in_eviction) {
  size_t blocks = open_cache_full_of_dirty_blocks();
  armed_rule *gate;
  uint64_t victim;
  call *evicter = hold_evicter(&gate, &victim);
  call *first = start_flush(file, FLUSH_KEEP), *second = start_flush(file, FLUSH_RELEASE);
  CHECK(is_waiting(first) && is_waiting(second));
  host_lift(gate);
  CHECK_EQ(finish(evicter) + finish(first) + finish(second), 0);
  CHECK(file_holds(file, 0, blocks * KIB, NEW));
  CHECK_EQ(host_bytes(HOST_WRITE, file), blocks * KIB);
  CHECK(reads_as(other_file, 0, KIB, OLD));
}

CASE(block_in_eviction_can_be_read_and_written) {
  open_cache_full_of_dirty_blocks();
  armed_rule *gate;
  uint64_t victim;
  call *evicter = hold_evicter(&gate, &victim);
  CHECK(reads_as(file, victim, KIB, NEW));
  CHECK_EQ(put(file, victim, KIB, NEWER), 0);
  host_lift(gate);
  CHECK_EQ(finish(evicter), 0);
  crowd_with_other_file();
  CHECK(reads_as(file, victim, KIB, NEWER));
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, victim, KIB, NEWER));
}

CASE(eviction_with_every_block_in_flush) {
  size_t blocks = open_cache_full_of_dirty_blocks();
  armed_rule *gate = hold_next_write(file);
  call *flusher = held_at(gate, start_flush(file, FLUSH_RELEASE));
  call *crowd = start_procedure(crowd_with_other_file);
  call *reader = start_read(file, 0, blocks * KIB, NEW, NEW);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(flusher) + finish(crowd) + finish(reader), 0);
  CHECK(file_holds(file, 0, blocks * KIB, NEW) && file_holds(other_file, 0, FILE_BYTES, OLD));
}

/* Ties up every frame of the smallest cache in a read of `other_file`. */
static armed_rule *hold_every_frame(call **readers, size_t *count) {
  *count = open_cache(2 * KIB, LEAST_MEMORY(2 * KIB));
  CHECK(*count <= 16);
  armed_rule *gate = ARM(HOST_READ, other_file, .times = *count, .hold = HOLD_AFTER);
  for (size_t i = 0; i < *count; i++) {
    readers[i] = start_read(other_file, i * 6 * KIB, KIB, OLD, OLD);
    host_await(gate, i + 1);
  }
  CHECK_EQ(statistics().blocks_unused, 0);
  return gate;
}

static void release_every_frame(armed_rule *gate, call **readers, size_t count) {
  host_lift(gate);
  for (size_t i = 0; i < count; i++) CHECK_EQ(finish(readers[i]), 0);
}

CASE(eviction_with_no_free_block_bypasses_the_cache) {
  call *readers[16];
  size_t count;
  armed_rule *gate = hold_every_frame(readers, &count);
  CHECK(reads_as(file, 100, 5000, OLD));
  CHECK_EQ(put(file, 100, 5000, NEW) + insert(file, 8 * KIB, 2 * KIB, OLD), 0);
  CHECK(file_holds(file, 100, 5000, NEW) && reads_as(file, 100, 5000, NEW));
  CHECK_EQ(touch(file, FILE_BYTES - 1, 2), FILE_TOO_SHORT);
  release_every_frame(gate, readers, count);
  CHECK(reads_as(file, 100, 5000, NEW));
}

CASE(stale_fill_beside_a_bypassing_write) {
  call *readers[16];
  size_t count;
  armed_rule *frames = hold_every_frame(readers, &count), *gate = hold_next_write(file);
  call *writer = held_at(gate, start_put(file, 0, KIB, NEW));
  release_every_frame(frames, readers, count);
  call *neighbour = start_read(file, KIB, KIB, OLD, OLD);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(writer) + finish(neighbour), 0);
  CHECK(reads_as(file, 0, KIB, NEW));
}

CASE(discard_waits_for_a_bypassing_write) {
  call *readers[16];
  size_t count;
  armed_rule *frames = hold_every_frame(readers, &count), *gate = hold_next_write(file);
  call *writer = held_at(gate, start_put(file, 0, KIB, NEW));
  call *discarder = start_flush(file, FLUSH_IGNORE_CHANGED);
  CHECK(is_waiting(discarder));
  host_lift(gate);
  CHECK_EQ(finish(writer) + finish(discarder), 0);
  release_every_frame(frames, readers, count);
}

CASE(write_cancels_a_fill_in_flight) {
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 0, KIB, OLD, NEW));
  CHECK_EQ(put(file, 0, KIB, NEW), 0);
  /* Once clean, the new bytes no longer have dirtiness to protect them. */
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  host_lift(gate);
  CHECK_EQ(finish(reader), 0);
  CHECK(reads_as(file, 0, KIB, NEW));
}

CASE(stale_fill_does_not_outlive_the_eviction_of_a_newer_write) {
  open_cache(KIB, LEAST_MEMORY(KIB));
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 0, KIB, OLD, NEW));
  CHECK_EQ(put_through(file, 0, KIB, NEW), 0);
  crowd_with_other_file();
  host_lift(gate);
  CHECK_EQ(finish(reader), 0);
  CHECK(reads_as(file, 0, KIB, NEW));
}

CASE(two_partial_writers_of_one_sector) {
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *first = held_at(gate, start_put(file, 50, 8, NEW));
  call *second = start_put(file, 100, 8, NEWER);
  call *reader = start_read(file, 58, 42, OLD, OLD), *flusher = start_flush(file, FLUSH_RELEASE);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(first) + finish(second) + finish(reader) + finish(flusher), 0);
  CHECK_EQ(flush(file, FLUSH_KEEP), 0);
  CHECK(file_holds(file, 50, 8, NEW) && file_holds(file, 100, 8, NEWER));
  CHECK(file_holds(file, 0, 50, OLD) && file_holds(file, 58, 42, OLD));
  CHECK(file_holds(file, 108, KIB, OLD));
}

CASE(insert_against_write) {
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *writer = held_at(gate, start_put(file, 50, 8, NEW));
  call *inserter = start_insert(file, 0, KIB, OLD);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(writer) + finish(inserter), 0);
  CHECK_EQ(insert(file, 0, KIB, OLD), 0);
  CHECK(reads_as(file, 50, 8, NEW) && reads_as(file, 58, KIB - 58, OLD));
}

CASE(insert_against_read) {
  open_cache(4 * KIB, MIB);
  armed_rule *gate = hold_next_read(file);
  call *reader = held_at(gate, start_read(file, 0, 4 * KIB, OLD, OLD));
  call *inserter = start_insert(file, KIB, KIB, OLD);
  settle();
  host_lift(gate);
  CHECK_EQ(finish(reader) + finish(inserter), 0);
  CHECK(hits_as(file, 0, 4 * KIB, OLD));
  CHECK_EQ(statistics().blocks_used, 1);
}

CASE(insert_against_eviction) {
  size_t blocks = open_cache_full_of_dirty_blocks();
  armed_rule *gate;
  uint64_t victim;
  call *evicter = hold_evicter(&gate, &victim);
  /* The file still holds the old bytes, so those are what a preload offers. */
  CHECK_EQ(insert(file, victim, KIB, OLD), 0);
  host_lift(gate);
  CHECK_EQ(finish(evicter), 0);
  CHECK(reads_as(file, 0, blocks * KIB, NEW) && reads_as(other_file, 0, KIB, OLD));
}

CASE(reader_finds_a_block_that_insert_filled_in_part) {
  open_cache(12 * KIB, MIB);
  for (size_t chunk = KIB; chunk < 128 * KIB; chunk += 32 * KIB) {
    CHECK_EQ(insert(file, chunk, 32 * KIB - 100, OLD), 0);
    CHECK(reads_as(file, chunk + 31 * KIB, 2 * KIB, OLD));
  }
  CHECK(reads_as(file, 0, FILE_BYTES, OLD));
}

CASE(preload_against_write) {
  open_cache(KIB, 64 * KIB);
  armed_rule *gate = hold_next_read(file);
  call *loader = held_at(gate, start_preload(file, 0, 4 * KIB));
  /* By the time the preload returns from the file, the new bytes may have come and gone. */
  CHECK_EQ(put_through(file, KIB, KIB, NEW), 0);
  crowd_with_other_file();
  host_lift(gate);
  CHECK_EQ(finish(loader), 0);
  CHECK(reads_as(file, KIB, KIB, NEW) && reads_as(file, 2 * KIB, 2 * KIB, OLD));
}

static void ignore_signal(int signal) { (void)signal; }

CASE(stray_wake_ups_do_not_end_a_wait) {
  CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = ignore_signal}, NULL), 0);
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *write_gate = hold_next_write(file), *read_gate = hold_next_read(other_file);
  call *calls[4] = {held_at(write_gate, start_flush(file, FLUSH_KEEP)),
                    held_at(read_gate, start_read(other_file, 0, KIB, OLD, OLD))};
  calls[2] = start_flush(file, FLUSH_KEEP);
  calls[3] = start_read(other_file, 0, KIB, OLD, OLD);
  for (int i = 0; i < 16; i++) {
    CHECK(is_waiting(calls[i % 4]));
    interrupt(calls[i % 4], SIGUSR1);
  }
  host_lift(write_gate);
  host_lift(read_gate);
  for (int i = 0; i < 4; i++) CHECK_EQ(finish(calls[i]), 0);
}
