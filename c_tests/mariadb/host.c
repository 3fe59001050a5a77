/* The adapter's host services, between a mock server and a mock penstock_set_host. */
#include "host.h"

#include <penstock/host.h>
#include <stdarg.h>
#include <string.h>

#include "check.h"

static penstock_host host;
static struct server_thread registered, *this_thread;
static int waits, errors;
static char memory[1];
char my_disable_flush_key_blocks;

int penstock_set_host(const penstock_host *table) {
  host = *table;
  return 0;
}

struct server_thread *_my_thread_var(void) { return this_thread; }

unsigned char *my_large_malloc(size_t *size, unsigned long flags) {
  CHECK_EQ(flags, 0); /* Penstock retries smaller, so a failure must raise no error. */
  *size = 2 << 20;
  return (unsigned char *)memory;
}

void my_large_free(void *start, size_t size) { CHECK(start == memory && size == 2 << 20); }

void my_error(unsigned int number, unsigned long flags, ...) {
  va_list arguments;
  va_start(arguments, flags);
  CHECK_EQ(number, SERVER_ERROR_OUT_OF_MEMORY);
  CHECK_EQ(va_arg(arguments, size_t), 12345);
  va_end(arguments);
  errors++;
}

char *my_filename(int fd) { return fd == 7 ? "t1.MYI" : "UNKNOWN"; }

void wait_for_free_space(const char *name, int attempt) {
  CHECK_EQ(strcmp(name, "t1.MYI"), 0);
  CHECK_EQ(attempt, waits++);
  CHECK_EQ(this_thread->error, ENOSPC);
}

static void unregistered_threads_never_reach_the_server(void) {
  this_thread = NULL;
  host.set_error(EIO);
  host.report_out_of_memory(12345);
  CHECK_EQ(host.wait_for_space(7, 0), 0);
  CHECK_EQ(waits + errors, 0);
  CHECK(!host.pread && !host.pwrite && !host.sync);
}

static void errors_reach_my_errno(void) {
  this_thread = &registered;
  host.set_error(175);
  CHECK_EQ(registered.error, 175);
  host.report_out_of_memory(12345);
  CHECK_EQ(registered.error, ENOMEM);
  CHECK_EQ(errors, 1);
}

static void a_wait_for_space_ends_when_killed(void) {
  CHECK(host.wait_for_space(7, 0) && host.wait_for_space(7, 1));
  registered.killed = 1;
  CHECK_EQ(host.wait_for_space(7, 2), 0);
  CHECK_EQ(waits, 2);
}

static void memory_and_flags_are_the_servers(void) {
  size_t size = 1000;
  void *start = host.allocate_large(&size);
  host.free_large(start, size);
  CHECK(host.disable_flush_keep == &my_disable_flush_key_blocks);
}

int main(void) {
  CHECK_EQ(attach_host(), 0);
  RUN(unregistered_threads_never_reach_the_server);
  RUN(errors_reach_my_errno);
  RUN(a_wait_for_space_ends_when_killed);
  RUN(memory_and_flags_are_the_servers);
  return 0;
}
