#include "test_host.h"

#include <string.h>

#include "check.h"

enum { MAX_RULES = 64, DIRT = 0xa5 };

struct armed_rule {
  host_rule is;
  unsigned chosen, taken, fired;
  bool lifted;
};

_Thread_local int host_error;
char host_disable_flush_keep;

static _Thread_local bool on_library_thread;

/* One lock guards everything below. It is never held across a system call. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static armed_rule rules[MAX_RULES];
static size_t rule_count;
static host_event *events;
static size_t event_count, event_room;
static host_usage usage;

#define LOCKED(...)                                                                          \
  do {                                                                                       \
    pthread_mutex_lock(&lock);                                                               \
    __VA_ARGS__;                                                                             \
    pthread_mutex_unlock(&lock);                                                             \
  } while (0)

static bool is_among(const host_event *event, unsigned operations, int fd) {
  return (event->operation & operations) && (!fd || fd == event->fd);
}

static bool overlaps(const host_event *event, uint64_t from, uint64_t length) {
  return event->offset < from + length && from < event->offset + event->length;
}

static bool takes(armed_rule *rule, const host_event *event) {
  const host_rule *is = &rule->is;
  if (rule->lifted || !is_among(event, is->operations, is->fd)) return false;
  if (is->length && !overlaps(event, is->from, is->length)) return false;
  unsigned index = rule->chosen++;
  if (index < is->skip || (is->alternate && (index - is->skip) % 2)) return false;
  if (rule->taken >= (is->times ? is->times : 1)) return false;
  rule->taken++;
  return true;
}

static void record(const host_event *event) {
  if (event_count == event_room) {
    event_room = event_room ? 2 * event_room : 1024;
    events = realloc(events, event_room * sizeof *events);
    CHECK(events);
  }
  events[event_count++] = *event;
}

static void fire(armed_rule *rule) {
  rule->fired++;
  pthread_cond_broadcast(&changed);
  while (rule->is.hold && !rule->lifted) pthread_cond_wait(&changed, &lock);
}

/* Logs an operation and returns the rule that takes it, if any. */
static armed_rule *begin(enum host_operation operation, int fd, uint64_t offset, size_t length) {
  host_event event = {operation, fd, offset, length, on_library_thread};
  armed_rule *rule = NULL;
  pthread_mutex_lock(&lock);
  record(&event);
  for (size_t i = 0; i < rule_count && !rule; i++)
    if (takes(&rules[i], &event)) rule = &rules[i];
  if (rule && rule->is.hold != HOLD_AFTER) fire(rule);
  pthread_mutex_unlock(&lock);
  return rule;
}

static int error_of(const armed_rule *rule) { return rule ? rule->is.error : 0; }

static size_t allowed(const armed_rule *rule, size_t length) {
  return rule && rule->is.shorten ? (length + 1) / 2 : length;
}

static ptrdiff_t end(armed_rule *rule, ptrdiff_t result) {
  int error = error_of(rule) ? error_of(rule) : errno;
  if (rule && rule->is.hold == HOLD_AFTER) LOCKED(fire(rule));
  errno = error;
  return result;
}

/* A failed read may leave anything behind. */
static ptrdiff_t fail_read(armed_rule *rule, void *buffer, size_t length) {
  memset(buffer, DIRT, length);
  return end(rule, -1);
}

static ptrdiff_t read_at(int fd, void *buffer, size_t length, uint64_t offset) {
  armed_rule *rule = begin(HOST_READ, fd, offset, length);
  if (error_of(rule)) return fail_read(rule, buffer, length);
  return end(rule, pread(fd, buffer, allowed(rule, length), (off_t)offset));
}

static ptrdiff_t write_at(int fd, const void *buffer, size_t length, uint64_t offset) {
  armed_rule *rule = begin(HOST_WRITE, fd, offset, length);
  return end(rule, error_of(rule) ? -1 : pwrite(fd, buffer, allowed(rule, length), (off_t)offset));
}

static ptrdiff_t read_next(int fd, void *buffer, size_t length) {
  armed_rule *rule = begin(HOST_READ, fd, 0, length);
  if (error_of(rule)) return fail_read(rule, buffer, length);
  return end(rule, read(fd, buffer, allowed(rule, length)));
}

static ptrdiff_t write_next(int fd, const void *buffer, size_t length) {
  armed_rule *rule = begin(HOST_WRITE, fd, 0, length);
  return end(rule, error_of(rule) ? -1 : write(fd, buffer, allowed(rule, length)));
}

static int64_t seek(int fd, int64_t offset, int whence) {
  armed_rule *rule = begin(HOST_SEEK, fd, (uint64_t)offset, 0);
  return end(rule, error_of(rule) ? -1 : lseek(fd, offset, whence));
}

static int truncate_file(int fd, uint64_t length) {
  armed_rule *rule = begin(HOST_TRUNCATE, fd, length, 0);
  return (int)end(rule, error_of(rule) ? -1 : ftruncate(fd, (off_t)length));
}

static int create_temp_file(const char *folder, const char *prefix) {
  (void)folder, (void)prefix;
  armed_rule *rule = begin(HOST_TEMP_FILE, -1, 0, 0);
  if (!error_of(rule)) LOCKED(usage.live_temp_files++);
  return (int)end(rule, error_of(rule) ? -1 : scratch_file());
}

static int close_temp_file(int fd) {
  LOCKED(usage.live_temp_files--);
  CHECK_EQ(close(fd), 0);
  return 0;
}

/* Only logged: no test here outlives a power cut, and real syncs are slow. */
static int sync_file(int fd) {
  armed_rule *rule = begin(HOST_SYNC, fd, 0, 0);
  return (int)end(rule, error_of(rule) ? -1 : 0);
}

static int wait_for_space(int fd, unsigned attempt) {
  armed_rule *rule = begin(HOST_WAIT_FOR_SPACE, fd, attempt, 0);
  return (int)end(rule, !error_of(rule));
}

/* A header before each allocation remembers its size, and spoils any alignment above 16. */
typedef struct {
  _Alignas(16) size_t size;
} allocation;

static void *allocate_large(size_t *size) {
  armed_rule *rule = begin(HOST_ALLOCATE, -1, 0, *size);
  allocation *header = error_of(rule) ? NULL : malloc(sizeof *header + *size);
  end(rule, 0);
  if (!header) return NULL;
  header->size = *size;
  LOCKED(usage.live_allocations++, usage.live_bytes += *size);
  return memset(header + 1, DIRT, *size);
}

static void free_large(void *memory, size_t size) {
  allocation *header = (allocation *)memory - 1;
  CHECK_EQ(size, header->size);
  LOCKED(usage.live_allocations--, usage.live_bytes -= size);
  free(header);
}

static void *allocate_buffer(size_t size, unsigned long flags) {
  (void)flags;
  return allocate_large(&size);
}

static void free_buffer(void *memory) { free_large(memory, ((allocation *)memory - 1)->size); }

typedef struct {
  void *(*start)(void *);
  void *argument;
} thread_body;

static void *run_thread(void *boxed) {
  thread_body body = *(thread_body *)boxed;
  free(boxed);
  on_library_thread = true;
  void *result = body.start(body.argument);
  LOCKED(usage.live_threads--);
  return result;
}

static int create_thread(pthread_t *thread, void *(*start)(void *), void *argument) {
  armed_rule *rule = begin(HOST_THREAD, -1, 0, 0);
  if (!error_of(rule)) {
    thread_body *body = malloc(sizeof *body);
    CHECK(body);
    *body = (thread_body){start, argument};
    LOCKED(usage.live_threads++);
    CHECK_EQ(pthread_create(thread, NULL, run_thread, body), 0);
    LOCKED(usage.threads_started++, usage.newest_thread = *thread);
  }
  return (int)end(rule, error_of(rule));
}

static void set_error(int error) { host_error = error; }

static void report_out_of_memory(size_t size) {
  (void)size;
  LOCKED(usage.out_of_memory_reports++);
}

penstock_host test_host(void) {
  return (penstock_host){
      .struct_size = sizeof(penstock_host),
      .pread = read_at,
      .pwrite = write_at,
      .sync = sync_file,
      .allocate_large = allocate_large,
      .free_large = free_large,
      .create_thread = create_thread,
      .set_error = set_error,
      .report_out_of_memory = report_out_of_memory,
      .disable_flush_keep = &host_disable_flush_keep,
  };
}

penstock_host test_host_waiting_for_space(void) {
  penstock_host host = test_host();
  host.wait_for_space = wait_for_space;
  return host;
}

penstock_host test_host_with_streams(void) {
  penstock_host host = test_host();
  host.read = read_next;
  host.write = write_next;
  host.seek = seek;
  host.truncate = truncate_file;
  host.create_temp_file = create_temp_file;
  host.close = close_temp_file;
  host.allocate = allocate_buffer;
  host.free = free_buffer;
  return host;
}

void host_install_table(penstock_host host) {
  LOCKED(rule_count = event_count = 0);
  CHECK_EQ(penstock_set_host(&host), 0);
}

void host_install(void) { host_install_table(test_host()); }

armed_rule *host_arm(host_rule rule) {
  pthread_mutex_lock(&lock);
  CHECK(rule_count < MAX_RULES);
  armed_rule *armed = &rules[rule_count++];
  *armed = (armed_rule){.is = rule};
  pthread_mutex_unlock(&lock);
  return armed;
}

void host_lift(armed_rule *rule) { LOCKED(rule->lifted = true, pthread_cond_broadcast(&changed)); }

unsigned host_fired(const armed_rule *rule) {
  unsigned fired;
  LOCKED(fired = rule->fired);
  return fired;
}

void host_await(const armed_rule *rule, unsigned times) {
  LOCKED(while (rule->fired < times) pthread_cond_wait(&changed, &lock));
}

void host_clear_log(void) { LOCKED(event_count = 0); }

#define EACH_EVENT(event, operations, fd)                                                    \
  for (const host_event *event = events; event != events + event_count; event++)             \
    if (is_among(event, operations, fd))

size_t host_count(unsigned operations, int fd) {
  size_t count = 0;
  LOCKED(EACH_EVENT(event, operations, fd) count++);
  return count;
}

uint64_t host_bytes(unsigned operations, int fd) {
  uint64_t bytes = 0;
  LOCKED(EACH_EVENT(event, operations, fd) bytes += event->length);
  return bytes;
}

host_event host_event_at(unsigned operations, int fd, size_t index) {
  host_event found = {0};
  size_t seen = 0;
  LOCKED(EACH_EVENT(event, operations, fd) found = seen++ == index ? *event : found);
  CHECK(index < seen);
  return found;
}

bool host_touched(unsigned operations, int fd, uint64_t from, uint64_t length) {
  bool touched = false;
  LOCKED(EACH_EVENT(event, operations, fd) touched |= overlaps(event, from, length));
  return touched;
}

host_usage host_usage_now(void) {
  host_usage now;
  LOCKED(now = usage);
  return now;
}
