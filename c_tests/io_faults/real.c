/* Faults from the kernel itself: size limits, kills, reused descriptors, fork. */
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "records.h"

static const enum cache_type writers[] = {WRITE_CACHE, SEQ_READ_APPEND};

static void open_appender(IO_CACHE *cache, int fd, enum cache_type type) {
  CHECK_EQ(fcntl(fd, F_SETFL, O_APPEND), 0);
  CHECK_EQ(init_io_cache(cache, fd, BUFFER, type, 0, 0, 0), 0);
}

static int write_up_to(IO_CACHE *cache, uint64_t end) {
  uint64_t at = my_b_safe_tell(cache);
  return my_b_safe_write(cache, text + at, end - at);
}

CASE(a_file_size_limit_is_reported_and_loses_nothing) {
  /* Mid-block, so that the kernel cuts a write short before it refuses. */
  enum { LIMIT = TEXT_BYTES / 2 + 123 };
  const size_t steps[] = {100, 5000, 70000};
  signal(SIGXFSZ, SIG_IGN);
  for (int i = 0; i < 2 * 3; i++) {
    IO_CACHE cache;
    int fd = scratch_file();
    open_appender(&cache, fd, writers[i % 2]);
    limit_file_size(LIMIT);
    uint64_t accepted = 0;
    while (write_up_to(&cache, accepted + steps[i / 2]) == 0) accepted += steps[i / 2];
    int error = errno;
    limit_file_size(UINT64_MAX);
    CHECK_EQ(error, EFBIG);
    uint64_t taken = my_b_safe_tell(&cache);
    CHECK(cache.type == WRITE_CACHE ? taken >= accepted : taken == accepted);
    CHECK_EQ(flush_io_cache(&cache), 0);
    expect_contents(fd, text, taken);
    CHECK_EQ(write_up_to(&cache, TEXT_BYTES) | end_io_cache(&cache), 0);
    expect_contents(fd, text, TEXT_BYTES);
    close(fd);
  }
}

static IO_CACHE doomed_log;
static uint32_t recovered[PRODUCERS];
/* Shared with the child. */
static struct {
  atomic_uint synced[PRODUCERS], syncs;
} *progress;

static void *append_until_killed(void *argument) {
  uint8_t payload[MAX_PAYLOAD];
  uint32_t producer = (uint32_t)(uintptr_t)argument;
  for (record_name name = {producer, recovered[producer]};; name.number++) {
    penstock_extent extent;
    CHECK_EQ(penstock_append_record(&doomed_log, payload, make_payload(name, payload), &extent), 0);
    if (name.number % 13 != 0) continue;
    CHECK_EQ(penstock_log_sync(&doomed_log, extent.offset + extent.length), 0);
    progress->synced[producer] = name.number + 1;
    progress->syncs++;
  }
  return NULL;
}

static void run_doomed_child(void) {
  CHECK_EQ(prctl(PR_SET_PDEATHSIG, SIGKILL), 0);
  open_appender(&doomed_log, file, SEQ_READ_APPEND);
  pthread_t thread;
  for (uintptr_t producer = 1; producer < PRODUCERS; producer++)
    CHECK_EQ(pthread_create(&thread, NULL, append_until_killed, (void *)producer), 0);
  append_until_killed(0);
}

/* Each round recovers the log that the last one left, as a restarted server would. */
CASE(a_killed_process_leaves_a_prefix_with_every_synced_record) {
  uint64_t state = test_seed();
  progress =
      mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(progress != MAP_FAILED);
  int rounds = (int)number_from_environment("PENSTOCK_ROUNDS", 20), torn = 0, status;
  for (int round = 0; round < rounds; round++) {
    unsigned enough = progress->syncs + 1 + (unsigned)random_below(&state, 4);
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child) run_doomed_child();
    while (progress->syncs < enough) {
      CHECK_EQ(waitpid(child, &status, WNOHANG), 0);
      usleep(50);
    }
    usleep((unsigned)random_below(&state, 300));
    CHECK_EQ(kill(child, SIGKILL), 0);
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    off_t whole = (off_t)check_log_file(file, recovered);
    for (int i = 0; i < PRODUCERS; i++) CHECK(recovered[i] >= progress->synced[i]);
    torn += lseek(file, 0, SEEK_END) > whole;
    CHECK_EQ(ftruncate(file, whole), 0);
  }
  fprintf(stderr, "%d of %d kills fell within a record\n", torn, rounds);
}

/* The kernel hands each closed number straight to whichever thread opens a file next. */
static void *open_write_and_close_files(void *seed) {
  uint64_t state = (uintptr_t)seed;
  for (int round = 0; round < 200; round++) {
    const uint8_t *bytes = text + random_below(&state, TEXT_BYTES / 2);
    size_t length = random_below(&state, 60000);
    IO_CACHE cache;
    int fd = scratch_file(), witness = dup(fd);
    open_appender(&cache, fd, writers[round % 2]);
    CHECK_EQ(my_b_safe_write(&cache, bytes, length), 0);
    CHECK_EQ(my_b_safe_write(&cache, bytes + length, 9), 0);
    CHECK_EQ(end_io_cache(&cache) | close(fd), 0);
    sched_yield();
    CHECK_EQ(end_io_cache(&cache), 0);
    expect_contents(witness, bytes, length + 9);
    CHECK_EQ(close(witness), 0);
  }
  return NULL;
}

CASE(descriptors_are_closed_and_reused_at_once) {
  pthread_t threads[4];
  for (uintptr_t i = 0; i < 4; i++)
    CHECK_EQ(pthread_create(&threads[i], NULL, open_write_and_close_files, (void *)i), 0);
  for (int i = 0; i < 4; i++) pthread_join(threads[i], NULL);
}

CASE(pending_bytes_never_reach_the_next_owner_of_a_descriptor) {
  for (int i = 0; i < 2 * 2; i++) {
    IO_CACHE cache;
    int fd = scratch_file();
    bool disowned = i / 2;
    open_appender(&cache, fd, writers[i % 2]);
    CHECK_EQ(write_up_to(&cache, 100) | close(fd), 0);
    if (disowned) cache.file = -1;
    else CHECK(end_io_cache(&cache) == -1 && errno == EBADF);
    CHECK_EQ(scratch_file(), fd);
    CHECK_EQ(end_io_cache(&cache), 0);
    expect_contents(fd, text, 0);
    CHECK_EQ(close(fd), 0);
  }
}

static void *flush_in_thread(void *cache) {
  CHECK_EQ(flush_io_cache(cache), 0);
  return NULL;
}

CASE(fork_and_exec_with_live_caches) {
  IO_CACHE log, writer, temporary;
  int other_file = scratch_file();
  host_install();
  open_appender(&log, file, SEQ_READ_APPEND);
  open_appender(&writer, other_file, WRITE_CACHE);
  CHECK_EQ(open_cached_file(&temporary, NULL, NULL, BUFFER, 0), 0);
  CHECK_EQ(write_up_to(&log, 100) | write_up_to(&writer, 100) | write_up_to(&temporary, 20000), 0);
  armed_rule *gate = ARM(HOST_WRITE, file, .hold = HOLD_BEFORE);
  pthread_t flusher;
  CHECK_EQ(pthread_create(&flusher, NULL, flush_in_thread, &log), 0);
  host_await(gate, 1);

  /* The caller's descriptor is inherited, and the temporary file's is not. */
  char command[100];
  snprintf(command, sizeof command, "[ -e /proc/$$/fd/%d ] && [ ! -e /proc/$$/fd/%d ] && exit 7",
           file, temporary.file);
  for (int execute = 0; execute < 2; execute++) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child && execute) execl("/bin/sh", "sh", "-c", command, (char *)NULL);
    /* exit() runs the library's destructors, if it has any. */
    if (!child) exit(6);
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 6 + execute);
  }
  expect_contents(file, text, 0);
  expect_contents(other_file, text, 0);

  host_lift(gate);
  pthread_join(flusher, NULL);
  CHECK_EQ(write_up_to(&log, 200) | write_up_to(&writer, 200) | flush_io_cache(&temporary), 0);
  CHECK_EQ(end_io_cache(&log) | end_io_cache(&writer), 0);
  expect_contents(file, text, 200);
  expect_contents(other_file, text, 200);
  expect_contents(temporary.file, text, 20000);
  close_cached_file(&temporary);
}

int main(int argc, char **argv) { return run_cases(argc, argv, with_text_and_file); }
