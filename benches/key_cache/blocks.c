#include "blocks.h"

void fill_words(uint64_t *words, uint64_t offset, size_t size, uint16_t generation) {
  for (size_t i = 0; i < size / 8; i++) words[i] = word_at(offset + 8 * i, generation);
}

void check_words(const uint64_t *words, uint64_t offset, size_t size, uint16_t generation) {
  for (size_t i = 0; i < size / 8; i++) CHECK_EQ(words[i], word_at(offset + 8 * i, generation));
}

static size_t next_chunk(size_t left) {
  return left < sizeof(struct block) ? left : sizeof(struct block);
}

int filled_file(size_t size) {
  int fd = scratch_file();
  struct block block;
  for (size_t done = 0, chunk; (chunk = next_chunk(size - done)); done += chunk) {
    fill_words(block.words, done, chunk, 0);
    CHECK_EQ(pwrite(fd, block.words, chunk, (off_t)done), chunk);
  }
  return fd;
}

void check_file(int fd, uint64_t offset, size_t size, uint16_t generation) {
  struct block block;
  for (size_t done = 0, chunk; (chunk = next_chunk(size - done)); done += chunk) {
    CHECK_EQ(pread(fd, block.words, chunk, (off_t)(offset + done)), chunk);
    check_words(block.words, offset + done, chunk, generation);
  }
}

uint32_t *shuffled(size_t count) {
  uint32_t *numbers = calloc(count, sizeof *numbers);
  CHECK(numbers);
  uint64_t random = 1;
  for (size_t i = 0; i < count; i++) {
    size_t other = random_below(&random, i + 1);
    numbers[i] = numbers[other];
    numbers[other] = (uint32_t)i;
  }
  return numbers;
}
