/* Fills penstock_host with the server's own functions.
 *
 * pread, pwrite and sync keep their POSIX defaults. The server's my_pread and my_pwrite crash on
 * threads that it has not registered, and do not say how much of a failed write landed. */
#include "host.h"

#include <errno.h>
#include <penstock/host.h>

SERVER_SYMBOL unsigned char *my_large_malloc(size_t *size, unsigned long flags);
SERVER_SYMBOL void my_large_free(void *memory, size_t size);
SERVER_SYMBOL void my_error(unsigned int number, unsigned long flags, ...);
SERVER_SYMBOL char *my_filename(int fd);
SERVER_SYMBOL void wait_for_free_space(const char *file_name, int attempt);
SERVER_SYMBOL char my_disable_flush_key_blocks;

const char *const host_needs[] = {
    "_my_thread_var", "my_large_malloc",     "my_large_free",               "my_error",
    "my_filename",    "wait_for_free_space", "my_disable_flush_key_blocks", NULL,
};

static void set_error(int error) {
  struct server_thread *thread = _my_thread_var();
  if (thread) thread->error = error;
}

/* The server logs the wait, sleeps for a minute and wakes early on KILL. */
static int wait_for_space(int fd, unsigned int attempt) {
  struct server_thread *thread = _my_thread_var();
  if (!thread || thread->killed) return 0;
  thread->error = ENOSPC; /* The log message quotes it. */
  wait_for_free_space(my_filename(fd), (int)attempt);
  return 1;
}

static void *allocate_large(size_t *size) { return my_large_malloc(size, 0); }

static void report_out_of_memory(size_t size) {
  if (!_my_thread_var()) return;
  set_error(ENOMEM);
  my_error(SERVER_ERROR_OUT_OF_MEMORY, 0, size);
}

int attach_host(void) {
  const penstock_host host = {
      .struct_size = sizeof host,
      .wait_for_space = wait_for_space,
      .allocate_large = allocate_large,
      .free_large = my_large_free,
      .set_error = set_error,
      .report_out_of_memory = report_out_of_memory,
      .disable_flush_keep = &my_disable_flush_key_blocks,
  };
  return penstock_set_host(&host);
}
