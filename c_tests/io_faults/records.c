#include "records.h"

size_t make_payload(record_name name, uint8_t payload[MAX_PAYLOAD]) {
  uint64_t state = (uint64_t)name.producer << 32 | name.number;
  size_t length = (name.number + name.producer) % 8 == 7 ? MAX_PAYLOAD - random_below(&state, 9000)
                                                         : sizeof name + random_below(&state, 6000);
  memcpy(payload, text + random_below(&state, TEXT_BYTES - MAX_PAYLOAD), length);
  memcpy(payload, &name, sizeof name);
  return length;
}

record_name check_payload(const uint8_t *payload, size_t length) {
  uint8_t expected[MAX_PAYLOAD];
  record_name name;
  CHECK(length >= sizeof name);
  memcpy(&name, payload, sizeof name);
  CHECK(name.producer < PRODUCERS);
  CHECK_EQ(length, make_payload(name, expected));
  CHECK(!memcmp(payload, expected, length));
  return name;
}

uint64_t check_log_file(int fd, uint32_t counts[PRODUCERS]) {
  static uint8_t found[PREFIX_BYTES + MAX_PAYLOAD], expected[sizeof found];
  memset(counts, 0, PRODUCERS * sizeof *counts);
  for (uint64_t offset = 0;;) {
    ssize_t available = pread(fd, found, sizeof found, (off_t)offset);
    CHECK(available >= 0);
    uint32_t producer = 0, length;
    for (;; producer++) {
      CHECK(producer < PRODUCERS);
      record_name next = {producer, counts[producer]};
      length = (uint32_t)make_payload(next, expected + PREFIX_BYTES);
      memcpy(expected, &length, PREFIX_BYTES);
      length += PREFIX_BYTES;
      if (!memcmp(found, expected, length < available ? length : (size_t)available)) break;
    }
    if (available < length) return offset;
    counts[producer]++;
    offset += length;
  }
}
