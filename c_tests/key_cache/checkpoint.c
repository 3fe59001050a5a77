/* Checkpoints: start one, keep working, wait for it. */
#include "calls.h"

static penstock_checkpoint *start(unsigned flags) {
  penstock_checkpoint *started = penstock_key_cache_checkpoint_start(cache, flags);
  CHECK(started);
  return started;
}

CASE(work_goes_on_during_a_checkpoint) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 4, NEW);
  armed_rule *gate = hold_next_write(file);
  penstock_checkpoint *running = start(0);
  host_await(gate, 1);
  CHECK(hits_as(file, 0, 4 * KIB, NEW) && reads_as(file, 4 * KIB, 4 * KIB, OLD));
  put_blocks(KIB, 3, 4, NEWER);
  CHECK_EQ(put(other_file, 0, KIB, NEW) + flush(other_file, FLUSH_RELEASE), 0);
  CHECK_EQ(penstock_key_cache_checkpoint_done(running), 0);
  host_lift(gate);
  AWAIT(penstock_key_cache_checkpoint_done(running) == 1);
  CHECK(file_holds(file, 0, 3 * KIB, NEW));
  CHECK_EQ(penstock_key_cache_checkpoint_wait(running), 0);
  CHECK(hits_as(file, 0, 3 * KIB, NEW) && hits_as(file, 3 * KIB, 4 * KIB, NEWER));
  CHECK_EQ(host_count(HOST_SYNC, 0), 0);
}

CASE(checkpoint_waits_for_writes_that_others_have_in_flight) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *gate = hold_next_write(file);
  call *flusher = held_at(gate, start_flush(file, FLUSH_KEEP));
  penstock_checkpoint *running = start(PENSTOCK_CHECKPOINT_SYNC);
  settle();
  CHECK_EQ(penstock_key_cache_checkpoint_done(running), 0);
  CHECK_EQ(host_count(HOST_SYNC, file), 0);
  host_lift(gate);
  CHECK_EQ(penstock_key_cache_checkpoint_wait(running) + finish(flusher), 0);
  CHECK_EQ(host_count(HOST_SYNC, file), 1);
}

CASE(sync_covers_every_file_written_since_its_last_sync) {
  open_cache(KIB, MIB);
  int only_read = file_of(KIB, OLD), released = file_of(KIB, OLD), through = file_of(KIB, OLD);
  CHECK(reads_as(only_read, 0, KIB, OLD));
  CHECK_EQ(put(released, 0, KIB, NEW) + flush(released, FLUSH_RELEASE), 0);
  CHECK_EQ(put(other_file, 0, KIB, NEW) + flush(other_file, FLUSH_KEEP), 0);
  CHECK_EQ(put_through(through, 0, KIB, NEW) + put(file, 0, KIB, NEW), 0);
  CHECK_EQ(checkpoint(true) + checkpoint(true), 0);
  CHECK_EQ(host_event_at(HOST_WRITE | HOST_SYNC, file, 1).operation, HOST_SYNC);
  CHECK(host_count(HOST_SYNC, other_file) && host_count(HOST_SYNC, through));
  CHECK_EQ(host_count(HOST_SYNC, 0), 3);
}

CASE(sync_covers_writes_made_before_a_resize_or_while_disabled) {
  open_cache(KIB, MIB);
  CHECK_EQ(put(file, 0, KIB, NEW), 0);
  CHECK_EQ(resize(KIB, 0), -1);
  CHECK_EQ(put(other_file, 0, KIB, NEW) + checkpoint(true), 0);
  CHECK(host_count(HOST_SYNC, file) && host_count(HOST_SYNC, other_file));
}

CASE(second_checkpoint_does_not_trust_a_sync_still_running) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *gate = ARM(HOST_SYNC, file, .times = ALWAYS, .hold = HOLD_BEFORE);
  penstock_checkpoint *first = start(PENSTOCK_CHECKPOINT_SYNC);
  host_await(gate, 1);
  penstock_checkpoint *second = start(PENSTOCK_CHECKPOINT_SYNC);
  settle();
  CHECK_EQ(penstock_key_cache_checkpoint_done(second), 0);
  host_lift(gate);
  CHECK_EQ(penstock_key_cache_checkpoint_wait(first), 0);
  CHECK_EQ(penstock_key_cache_checkpoint_wait(second), 0);
}

CASE(release_waits_for_a_sync_of_its_descriptor) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  armed_rule *gate = ARM(HOST_SYNC, file, .hold = HOLD_BEFORE);
  penstock_checkpoint *running = start(PENSTOCK_CHECKPOINT_SYNC);
  host_await(gate, 1);
  call *releaser = start_flush(file, FLUSH_RELEASE);
  CHECK(is_waiting(releaser));
  host_lift(gate);
  CHECK_EQ(finish(releaser) + penstock_key_cache_checkpoint_wait(running), 0);
}

CASE(failed_sync_is_remembered_until_release) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 1, NEW);
  ARM(HOST_SYNC, file, .error = EIO);
  /* The kernel reports a lost page once; a second sync would succeed and prove nothing. */
  CHECK_EQ(checkpoint(true), EIO);
  CHECK_EQ(checkpoint(true), EIO);
  CHECK_EQ(checkpoint(false) + flush(file, FLUSH_RELEASE) + checkpoint(true), 0);
}

CASE(failed_checkpoint_keeps_the_data_and_writes_the_other_files) {
  open_cache(KIB, MIB);
  CHECK_EQ(put(file, 0, KIB, NEW) + put(other_file, 0, KIB, NEW), 0);
  armed_rule *fault = ARM(HOST_WRITE, file, .times = ALWAYS, .error = EIO);
  CHECK_EQ(checkpoint(false), EIO);
  CHECK(file_holds(other_file, 0, KIB, NEW));
  CHECK_EQ(statistics().blocks_changed, 1);
  host_lift(fault);
  CHECK_EQ(checkpoint(false), 0);
  CHECK(file_holds(file, 0, KIB, NEW));
}

static void take_checkpoint(void) { CHECK_EQ(checkpoint(false), 0); }

CASE(checkpoints_and_resizes_write_files_in_parallel_up_to_flush_threads) {
  int files[5];
  for (size_t i = 0; i < COUNT_OF(files); i++) files[i] = scratch_file();
  open_cache(KIB, MIB);
  configure("flush_threads=3");
  for (int version = NEW; version <= NEWER; version++) {
    for (size_t i = 0; i < COUNT_OF(files); i++) CHECK_EQ(put(files[i], 0, KIB, version), 0);
    armed_rule *gate = ARM(HOST_WRITE, .times = ALWAYS, .hold = HOLD_BEFORE);
    call *writer = version == NEW ? start_procedure(take_checkpoint) : start_resize(2 * KIB, MIB);
    host_await(gate, 3);
    settle();
    CHECK_EQ(host_fired(gate), 3);
    host_lift(gate);
    CHECK_EQ(finish(writer), 0);
    for (size_t i = 0; i < COUNT_OF(files); i++) CHECK(file_holds(files[i], 0, KIB, version));
  }
}

static void end_cache(void) { end_key_cache(cache, 1); }

CASE(end_waits_for_a_checkpoint_whose_handle_outlives_it) {
  open_cache(KIB, MIB);
  put_blocks(KIB, 0, 4, NEW);
  armed_rule *gate = hold_next_write(file);
  penstock_checkpoint *running = start(0);
  host_await(gate, 1);
  call *ender = start_procedure(end_cache);
  CHECK(is_waiting(ender));
  host_lift(gate);
  CHECK_EQ(finish(ender), 0);
  CHECK_EQ(host_usage_now().live_threads + host_usage_now().live_allocations, 0);
  CHECK_EQ(penstock_key_cache_checkpoint_wait(running), 0);
  CHECK(file_holds(file, 0, 4 * KIB, NEW));
}

CASE(bad_checkpoint_arguments) {
  CHECK_EQ(checkpoint(false), EINVAL);
  open_cache(KIB, MIB);
  CHECK_REFUSED(penstock_key_cache_checkpoint_start(cache, 2), NULL, EINVAL);
  CHECK_REFUSED(penstock_key_cache_checkpoint_done(NULL), -1, EINVAL);
  CHECK_REFUSED(penstock_key_cache_checkpoint_wait(NULL), -1, EINVAL);
  CHECK_EQ(checkpoint(true), 0);
}
