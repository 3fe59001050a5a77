#include "calls.h"

#include <signal.h>
#include <stdatomic.h>

struct call {
  enum { READ, PUT, PUT_THROUGH, INSERT, PRELOAD, FLUSH, RESIZE, PROCEDURE } kind;
  int fd;
  uint64_t offset;
  size_t length;
  int version, or_version;
  enum flush_type type;
  unsigned block_size;
  void (*procedure)(void);

  pthread_t thread;
  int error;
  atomic_bool returned;
};

static int read_either(const call *read) {
  unsigned char *bytes = malloc(read->length), first;
  CHECK(bytes);
  int error = get(read->fd, read->offset, read->length, bytes);
  make_bytes(&first, read->offset, 1, read->version);
  CHECK(error || bytes_are(bytes, read->offset, read->length,
                           bytes[0] == first ? read->version : read->or_version));
  free(bytes);
  return error;
}

static int perform(const call *it) {
  switch (it->kind) {
    case READ: return read_either(it);
    case PUT: return put(it->fd, it->offset, it->length, it->version);
    case PUT_THROUGH: return put_through(it->fd, it->offset, it->length, it->version);
    case INSERT: return insert(it->fd, it->offset, it->length, it->version);
    case PRELOAD: return preload(it->fd, it->offset, it->length);
    case FLUSH: return flush(it->fd, it->type);
    case RESIZE: return resize(it->block_size, it->length) ? 0 : reported_error();
    case PROCEDURE: it->procedure(); return 0;
  }
  abort();
}

static void *run(void *argument) {
  call *it = argument;
  it->error = perform(it);
  it->returned = true;
  return NULL;
}

static call *start(call wanted) {
  call *it = malloc(sizeof *it);
  CHECK(it);
  memcpy(it, &wanted, sizeof wanted);
  CHECK_EQ(pthread_create(&it->thread, NULL, run, it), 0);
  return it;
}

#define START(...) start((call){__VA_ARGS__})

call *start_read(int fd, uint64_t offset, size_t length, int version, int or_version) {
  return START(READ, fd, offset, length, version, .or_version = or_version);
}

call *start_put(int fd, uint64_t offset, size_t length, int version) {
  return START(PUT, fd, offset, length, .version = version);
}

call *start_put_through(int fd, uint64_t offset, size_t length, int version) {
  return START(PUT_THROUGH, fd, offset, length, .version = version);
}

call *start_insert(int fd, uint64_t offset, size_t length, int version) {
  return START(INSERT, fd, offset, length, .version = version);
}

call *start_preload(int fd, uint64_t offset, size_t length) {
  return START(PRELOAD, fd, offset, .length = length);
}

call *start_flush(int fd, enum flush_type type) { return START(FLUSH, fd, .type = type); }

call *start_resize(unsigned block_size, size_t memory) {
  return START(RESIZE, .length = memory, .block_size = block_size);
}

call *start_procedure(void (*procedure)(void)) { return START(PROCEDURE, .procedure = procedure); }

bool is_waiting(call *started) {
  settle();
  return !started->returned;
}

void interrupt(call *started, int signal) { CHECK_EQ(pthread_kill(started->thread, signal), 0); }

int finish(call *started) {
  CHECK_EQ(pthread_join(started->thread, NULL), 0);
  int error = started->error;
  free(started);
  return error;
}

armed_rule *hold_next_read(int fd) { return ARM(HOST_READ, fd, .hold = HOLD_AFTER); }

armed_rule *hold_next_write(int fd) { return ARM(HOST_WRITE, fd, .hold = HOLD_BEFORE); }

call *held_at(armed_rule *gate, call *started) {
  host_await(gate, 1);
  return started;
}
