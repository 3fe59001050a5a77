/* A Penstock host that logs, fails, shortens or holds the operations a test chooses. */
#ifndef PENSTOCK_TEST_HOST_H
#define PENSTOCK_TEST_HOST_H

#include <limits.h>
#include <penstock/host.h>
#include <stdbool.h>

enum host_operation {
  HOST_READ = 1,
  HOST_WRITE = 2,
  HOST_SYNC = 4,
  HOST_ALLOCATE = 8,
  HOST_THREAD = 16,
  /* Only with a table from test_host_waiting_for_space(). An error means "give up". */
  HOST_WAIT_FOR_SPACE = 32,
  /* Only with a table from test_host_with_streams(). */
  HOST_SEEK = 64,
  HOST_TRUNCATE = 128,
  HOST_TEMP_FILE = 256,
};

enum host_hold {
  HOLD_NEVER,
  /* The operation has not touched the file yet: a held write lands late. */
  HOLD_BEFORE,
  /* It has, but has not returned: a held read carries bytes that grow stale. */
  HOLD_AFTER,
};

#define ALWAYS UINT_MAX

/* Chooses operations and says what happens to them. A zero field chooses all, or does nothing. */
typedef struct {
  unsigned operations;   /* a mask of host_operation */
  int fd;                /* only this descriptor */
  uint64_t from, length; /* only transfers that overlap these bytes */
  unsigned skip;         /* let this many pass first */
  unsigned times;        /* then act this often: 0 is once, or ALWAYS */
  bool alternate;        /* let every other one pass */
  int error;             /* fail with this errno */
  bool shorten;          /* transfer about half */
  enum host_hold hold;   /* wait for host_lift() */
} host_rule;

typedef struct armed_rule armed_rule;

typedef struct {
  enum host_operation operation;
  int fd;
  uint64_t offset, length;
  bool background; /* made by one of Penstock's own threads */
} host_event;

typedef struct {
  size_t live_allocations, live_bytes;
  unsigned threads_started, live_threads, live_temp_files, out_of_memory_reports;
  pthread_t newest_thread;
} host_usage;

/* The table, to amend before passing it to penstock_set_host(). Its memory comes dirty. */
penstock_host test_host(void);
penstock_host test_host_waiting_for_space(void);
/* Also serves what IO_CACHE asks for. Its read(2) and write(2) are logged at offset 0. */
penstock_host test_host_with_streams(void);

/* Installs test_host() and forgets all rules and events. No cache may be open. */
void host_install(void);
void host_install_table(penstock_host host);

/* Puts a rule in force. Of several that choose one operation, the oldest acts. */
armed_rule *host_arm(host_rule rule);
#define ARM(...) host_arm((host_rule){__VA_ARGS__})

/* Ends a rule, and lets the operations that it holds go on. */
void host_lift(armed_rule *rule);

/* How often the rule has acted. An operation held after it ran counts once it is held. */
unsigned host_fired(const armed_rule *rule);
void host_await(const armed_rule *rule, unsigned times);

/* The operations begun since host_clear_log(); `fd` 0 stands for any. */
void host_clear_log(void);
size_t host_count(unsigned operations, int fd);
uint64_t host_bytes(unsigned operations, int fd);
host_event host_event_at(unsigned operations, int fd, size_t index);
/* Whether a logged transfer overlapped these bytes. */
bool host_touched(unsigned operations, int fd, uint64_t from, uint64_t length);

host_usage host_usage_now(void);

/* What Penstock last passed to `set_error` on this thread: MariaDB's my_errno. */
extern _Thread_local int host_error;

/* The flag behind `disable_flush_keep`. */
extern char host_disable_flush_keep;

#endif
