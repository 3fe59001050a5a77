/* Key cache calls made under an injected fault, with a record of what each file must hold.
 *
 * A call may fail only if the fault can reach it, and only with the fault's error. Bytes of a
 * failed write are in doubt until written again; all others must read back, and must be in the file
 * after a successful flush. */
#ifndef PENSTOCK_TEST_KEY_CACHE_LEDGER_H
#define PENSTOCK_TEST_KEY_CACHE_LEDGER_H

#include "fixture.h"

/* The fault is aimed at the victim's descriptor, or at no descriptor. */
enum ledger_file { VICTIM, BYSTANDER };

/* Both files start with this many bytes, and may grow. */
#define LEDGER_START_BYTES (40 * KIB + 100)

/* Resets both files. Calls may then fail with `error`, if nonzero, once `fault` has fired. */
void ledger_open(armed_rule *fault, int error);

void ledger_read(enum ledger_file which, size_t offset, size_t length);
void ledger_write(enum ledger_file which, size_t offset, size_t length, bool defer);
void ledger_insert(enum ledger_file which, size_t offset, size_t length);
void ledger_preload(enum ledger_file which, size_t offset, size_t length);
void ledger_flush(enum ledger_file which, enum flush_type type);
void ledger_checkpoint(bool sync);
void ledger_resize(unsigned block_size, size_t memory, unsigned partitions);

/* With the fault lifted: retries the failed writes, flushes, and compares every byte.
 * Returns how many calls failed since ledger_open(). */
unsigned ledger_close(void);

#endif
