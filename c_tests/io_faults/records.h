/* Records that name their producer and number, from which their length and bytes follow. */
#ifndef PENSTOCK_TEST_RECORDS_H
#define PENSTOCK_TEST_RECORDS_H

#include "trial.h"

/* The longest do not fit the smallest ring. */
enum { PRODUCERS = 3, MAX_PAYLOAD = 50000, PREFIX_BYTES = 4 };

typedef struct {
  uint32_t producer, number;
} record_name;

/* Returns the payload's length. */
size_t make_payload(record_name name, uint8_t payload[MAX_PAYLOAD]);

/* The name of a payload, which must be intact. */
record_name check_payload(const uint8_t *payload, size_t length);

/* Checks that a file holds each producer's records from 0 with no gap, and then at most the start
 * of one's next. Counts them, and returns where the whole ones end. */
uint64_t check_log_file(int fd, uint32_t counts[PRODUCERS]);

#endif
