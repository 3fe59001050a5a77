/* Key cache calls made on threads of their own, so that a test can hold one and make another. */
#ifndef PENSTOCK_TEST_KEY_CACHE_CALLS_H
#define PENSTOCK_TEST_KEY_CACHE_CALLS_H

#include "fixture.h"

typedef struct call call;

/* A read that must find `version` or `or_version`, unmixed, unless it fails. */
call *start_read(int fd, uint64_t offset, size_t length, int version, int or_version);
call *start_put(int fd, uint64_t offset, size_t length, int version);
call *start_put_through(int fd, uint64_t offset, size_t length, int version);
call *start_insert(int fd, uint64_t offset, size_t length, int version);
call *start_preload(int fd, uint64_t offset, size_t length);
call *start_flush(int fd, enum flush_type type);
call *start_resize(unsigned block_size, size_t memory);
call *start_procedure(void (*procedure)(void));

/* Lets the call get as far as it can, and says whether it has yet to return. */
bool is_waiting(call *started);
void interrupt(call *started, int signal);
/* Waits for the call and returns its error, or 0. */
int finish(call *started);

/* A gate for the next read of `fd`, shut once the bytes have left the file. */
armed_rule *hold_next_read(int fd);
/* A gate for the next write to `fd`, shut before the bytes reach the file. */
armed_rule *hold_next_write(int fd);
/* Waits until an operation stands at the gate, and hands `started` on. */
call *held_at(armed_rule *gate, call *started);

#endif
