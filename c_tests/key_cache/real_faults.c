/* Faults from the kernel itself: size limits, reused descriptors, fork, signals. */
#include <dirent.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "calls.h"

static void open_on_real_host(size_t memory) {
  penstock_host host = {.struct_size = sizeof host, .set_error = test_host().set_error};
  CHECK_EQ(penstock_set_host(&host), 0);
  open_cache(KIB, memory);
}

CASE(file_size_limit_fails_the_flush_and_loses_nothing) {
  signal(SIGXFSZ, SIG_IGN);
  open_on_real_host(MIB);
  int fd = scratch_file();
  /* Mid-sector, so that the kernel cuts the write short before it refuses. */
  limit_file_size(MIB / 2 + 100);
  CHECK_EQ(put(fd, MIB / 2 - 8 * KIB, 16 * KIB, NEW) + put(other_file, 0, KIB, NEW), 0);
  CHECK_EQ(flush(fd, FLUSH_KEEP), EFBIG);
  CHECK_EQ(put_through(fd, MIB / 2 + 8 * KIB, 100, NEW), EFBIG);
  CHECK_REFUSED(resize(2 * KIB, MIB), 0, EFBIG);
  CHECK_EQ(flush(other_file, FLUSH_KEEP), 0);
  CHECK(reads_as(fd, MIB / 2 - 8 * KIB, 16 * KIB, NEW));
  limit_file_size(RLIM_INFINITY);
  int stored = flush(fd, FLUSH_KEEP);
  CHECK(stored == 0 || stored == EFBIG);
  CHECK(file_holds(fd, MIB / 2 - 8 * KIB, 16 * KIB + 100, NEW));
  CHECK_EQ(file_length(fd), MIB / 2 + 8 * KIB + 100);
}

CASE(file_size_limit_in_the_background_does_not_kill_the_process) {
  open_on_real_host(MIB);
  write_behind_eagerly();
  /* SIGXFSZ keeps its default action, which is fatal on any thread that takes it. */
  limit_file_size(MIB);
  CHECK_EQ(put(file, MIB, KIB, NEW), 0);
  AWAIT(activity().write_errors > 0);
  limit_file_size(RLIM_INFINITY);
  CHECK_EQ(flush(file, FLUSH_KEEP), EFBIG);
  CHECK(file_holds(file, MIB, KIB, NEW));
}

static atomic_int next_version = NEW;

/* The kernel hands each closed number straight to whichever thread opens a file next. */
static void open_write_and_close_files(void) {
  for (int round = 0; round < 300; round++) {
    int before = 1 + next_version++ % 100, after = before + 100, fd = file_of(6 * KIB, before);
    CHECK(reads_as(fd, 0, 6 * KIB, before));
    CHECK_EQ(put(fd, KIB, 8 * KIB, after), 0);
    if (round % 16 == 0) usleep(5000);
    bool discard = round % 2;
    CHECK_EQ(flush(fd, discard ? FLUSH_IGNORE_CHANGED : FLUSH_RELEASE), 0);
    CHECK(file_holds(fd, 0, KIB, before) && (discard || file_holds(fd, KIB, 8 * KIB, after)));
    CHECK_EQ(close(fd), 0);
  }
}

CASE(descriptor_closed_and_reused_at_once) {
  open_on_real_host(24 * KIB);
  write_behind_eagerly();
  configure("dirty_background_percent=0");
  call *users[4];
  for (size_t i = 0; i < COUNT_OF(users); i++)
    users[i] = start_procedure(open_write_and_close_files);
  for (int round = 0; round < 100; round++) {
    CHECK(resize(KIB, (24 + round % 2 * 40) * KIB) > 0);
    CHECK_EQ(checkpoint(false), 0);
    settle();
  }
  for (size_t i = 0; i < COUNT_OF(users); i++) CHECK_EQ(finish(users[i]), 0);
  CHECK_EQ(activity().write_errors + activity().read_errors, 0);
}

static size_t count_entries(const char *folder) {
  DIR *entries = opendir(folder);
  CHECK(entries);
  size_t count = 0;
  while (readdir(entries)) count++;
  closedir(entries);
  return count;
}

CASE(fork_and_exec_with_a_live_cache) {
  size_t descriptors = count_entries("/proc/self/fd");
  open_cache(KIB, MIB);
  armed_rule *gate = hold_next_write(file);
  write_behind_eagerly();
  put_blocks(KIB, 0, 1, NEW);
  host_await(gate, 1);
  put_blocks(KIB, 8, 4, NEW);
  /* The cache opens nothing that a child could inherit. */
  CHECK_EQ(count_entries("/proc/self/fd"), descriptors);
  for (int execute = 0; execute < 2; execute++) {
    pid_t child = fork();
    CHECK(child >= 0);
    if (!child && execute) execl("/bin/sh", "sh", "-c", "exit 7", (char *)NULL);
    /* exit() runs the library's destructors, if it has any. */
    if (!child) exit(6);
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == 6 + execute);
  }
  CHECK(file_holds(file, 0, 16 * KIB, OLD));
  host_lift(gate);
  AWAIT(statistics().blocks_changed == 0);
  CHECK(file_holds(file, 0, KIB, NEW) && file_holds(file, 8 * KIB, 4 * KIB, NEW));
}

static _Thread_local bool is_the_tests_thread;
static atomic_int signals_taken;

static void count_signal(int signal) {
  (void)signal;
  if (!is_the_tests_thread) abort();
  signals_taken++;
}

CASE(our_threads_never_take_signals) {
  const int numbers[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGPIPE, SIGRTMIN};
  sigset_t set, mask;
  sigemptyset(&set);
  is_the_tests_thread = true;
  for (size_t i = 0; i < COUNT_OF(numbers); i++) {
    sigaddset(&set, numbers[i]);
    CHECK_EQ(sigaction(numbers[i], &(struct sigaction){.sa_handler = count_signal}, NULL), 0);
  }
  /* The flusher and a checkpoint's threads, all started by a thread that takes signals. */
  CHECK_EQ(pthread_sigmask(SIG_UNBLOCK, &set, NULL), 0);
  open_cache(KIB, MIB);
  armed_rule *gate = ARM(HOST_WRITE, .times = ALWAYS, .hold = HOLD_BEFORE);
  write_behind_eagerly();
  CHECK_EQ(put(file, 0, KIB, NEW), 0);
  host_await(gate, 1);
  CHECK_EQ(put(other_file, 0, KIB, NEW) + put(scratch_file(), 0, KIB, NEW), 0);
  penstock_checkpoint *running = penstock_key_cache_checkpoint_start(cache, 0);
  host_await(gate, 3);

  /* With ours blocked too, each signal must stay pending. */
  CHECK_EQ(pthread_sigmask(SIG_BLOCK, &set, &mask), 0);
  CHECK(!sigismember(&mask, SIGTERM));
  for (size_t i = 0; i < COUNT_OF(numbers); i++) CHECK_EQ(kill(getpid(), numbers[i]), 0);
  host_lift(gate);
  CHECK_EQ(penstock_key_cache_checkpoint_wait(running), 0);
  end_key_cache(cache, 1);
  CHECK_EQ(signals_taken, 0);
  CHECK_EQ(pthread_sigmask(SIG_UNBLOCK, &set, NULL), 0);
  CHECK_EQ(signals_taken, COUNT_OF(numbers));
}
