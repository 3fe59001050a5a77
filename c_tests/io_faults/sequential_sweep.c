/* Sweeps faults through the sequential modes. Each script repeats a failed call as the manual says
 * to, and must end with the bytes of a run that met no fault. */
#include <fcntl.h>
#include <pthread.h>

#include "../io_cache/toy_cipher.h"
#include "trial.h"

enum {
  WRITING = HOST_WRITE | HOST_SEEK | HOST_TEMP_FILE,
  READING = HOST_READ | HOST_SEEK,
  LENGTH = 60000,
};

/* Within the buffer, across its end, and around it. They add up to LENGTH. */
static const size_t pieces[] = {100, 8092, 1, 5000, 5000, 25000, 4096, 12711};
#define EACH_PIECE(piece) for (const size_t *piece = pieces; piece < (&pieces)[1]; piece++)

static IO_CACHE cache;

static void open_on(int fd, enum cache_type type) {
  RETRY(init_io_cache(&cache, fd, BUFFER, type, 0, 0, 0), HOST_ALLOCATE);
}

/* Writes `source` from the cache's position up to `end`. */
static void write_up_to(const uint8_t *source, uint64_t end) {
  for (uint64_t at; (at = my_b_tell(&cache)) != end;) {
    bool failed = FAILED(my_b_write(&cache, source + at, end - at), WRITING, WRITING);
    CHECK(failed ? cache.error == -1 : my_b_tell(&cache) == end);
    CHECK(at <= my_b_tell(&cache) && my_b_tell(&cache) <= end);
  }
}

static void write_in_pieces(void) {
  EACH_PIECE(piece) {
    write_up_to(text, my_b_tell(&cache) + *piece);
    if (*piece == 1) RETRY(flush_io_cache(&cache), WRITING);
  }
}

static void flush_and_end(void) {
  RETRY(flush_io_cache(&cache), WRITING);
  CHECK_EQ(end_io_cache(&cache), 0);
}

static void expect_next(IO_CACHE *reader, const uint8_t *contents, size_t length) {
  static uint8_t found[LENGTH];
  uint64_t at = my_b_tell(reader);
  while (FAILED(my_b_read(reader, found, length), READING, READING)) {
    CHECK_EQ(reader->error, -1);
    my_b_seek(reader, at);
  }
  CHECK(!memcmp(found, contents + at, length));
  CHECK_EQ(my_b_tell(reader), at + length);
}

/* The next byte, or my_b_EOF at the true end. */
static int next_byte(void) {
  int byte;
  if (my_b_bytes_in_cache(&cache)) return my_b_get(&cache);
  RETRY((byte = my_b_get(&cache)) == my_b_EOF && cache.error == -1, READING);
  return byte;
}

static void append_to_a_file(void) {
  CHECK_EQ(fcntl(file, F_SETFL, O_APPEND), 0);
  open_on(file, WRITE_CACHE);
  write_in_pieces();
  flush_and_end();
  expect_contents(file, text, LENGTH);
}

CASE(appending) { sweep(append_to_a_file, HOST_WRITE | HOST_ALLOCATE); }

static void end_without_a_flush(void) {
  open_on(file, WRITE_CACHE);
  write_in_pieces();
  bool failed = FAILED(end_io_cache(&cache), WRITING, WRITING);
  size_t length = (size_t)lseek(file, 0, SEEK_END);
  CHECK(failed ? length < LENGTH : length == LENGTH);
  expect_contents(file, text, length);
}

CASE(ending) { sweep(end_without_a_flush, HOST_WRITE); }

static void seek_and_patch(void) {
  static uint8_t expected[LENGTH];
  const uint8_t *other = text + LENGTH;
  memcpy(expected, text, LENGTH);
  open_on(file, WRITE_CACHE);
  write_in_pieces();
  /* In the file, in the buffer, and in both. */
  const size_t patches[][2] = {{10, 9000}, {LENGTH - 20, 10}, {LENGTH - 9000, 8950}};
  for (int i = 0; i < 3; i++) {
    size_t at = patches[i][0], length = patches[i][1];
    RETRY(my_block_write(&cache, other + at, length, at), WRITING);
    memcpy(expected + at, other + at, length);
  }
  for (int i = 2; i >= 0; i--) {
    uint64_t at = 15001 * (uint64_t)i, before = my_b_tell(&cache);
    while (FAILED((my_b_seek(&cache, at), my_b_tell(&cache) != at), WRITING, WRITING))
      CHECK(cache.error == -1 && my_b_tell(&cache) == before);
    write_up_to(other + 1, at + 13000);
    memcpy(expected + at, other + 1 + at, 13000);
  }
  flush_and_end();
  expect_contents(file, expected, LENGTH);
}

CASE(seeking_and_patching) { sweep(seek_and_patch, HOST_WRITE | HOST_SEEK); }

static void read_a_file(void) {
  uint8_t found[5000];
  CHECK_EQ(pwrite(file, text, LENGTH, 0), LENGTH);
  open_on(file, READ_CACHE);
  EACH_PIECE(piece) expect_next(&cache, text, *piece);
  CHECK_EQ(next_byte(), my_b_EOF);
  my_b_seek(&cache, 777);
  CHECK_EQ(next_byte(), text[777]);
  RETRY(my_b_pread(&cache, found, sizeof found, 40000), READING);
  CHECK(!memcmp(found, text + 40000, sizeof found));
  uint64_t length;
  RETRY((length = my_b_filelength(&cache)) == UINT64_MAX, HOST_SEEK);
  CHECK_EQ(length, LENGTH);
  expect_next(&cache, text, 30000);
  CHECK_EQ(end_io_cache(&cache), 0);
}

CASE(reading) { sweep(read_a_file, READING | HOST_ALLOCATE); }

static void follow_a_growing_file(void) {
  CHECK_EQ(pwrite(file, text, 20000, 0), 20000);
  open_on(file, READ_CACHE);
  expect_next(&cache, text, 20000);
  CHECK_EQ(pwrite(file, text, LENGTH, 0), LENGTH);
  RETRY(reinit_io_cache(&cache, READ_CACHE, 0, 0, 1), HOST_SEEK);
  while (my_b_tell(&cache) < LENGTH) expect_next(&cache, text, 1000);
  CHECK_EQ(end_io_cache(&cache), 0);
}

CASE(rereading_a_file_that_grew) { sweep(follow_a_growing_file, READING); }

static void read_with_a_slave(void) {
  IO_CACHE slave;
  CHECK_EQ(pwrite(file, text, LENGTH, 0), LENGTH);
  open_on(file, READ_CACHE);
  expect_next(&cache, text, 10);
  RETRY(init_slave_io_cache(&cache, &slave), HOST_ALLOCATE);
  my_b_seek(&cache, 0);
  my_b_seek(&slave, 0);
  EACH_PIECE(piece) {
    expect_next(&slave, text, *piece);
    expect_next(&cache, text, *piece);
  }
  end_slave_io_cache(&slave);
  CHECK_EQ(end_io_cache(&cache), 0);
}

CASE(slaves) { sweep(read_with_a_slave, READING | HOST_ALLOCATE); }

/* A cache whose first seek fails otherwise than with ESPIPE never learns that it has a pipe. */
static void open_on_pipe(int fd, enum cache_type type) {
  open_on(fd, type);
  if (!has_struck(HOST_SEEK)) return;
  clear_fault();
  CHECK_EQ(end_io_cache(&cache), 0);
  open_on(fd, type);
}

static void pass_through_a_pipe(void) {
  int ends[2];
  CHECK_EQ(pipe2(ends, O_NONBLOCK), 0);
  /* Room to spare, as short writes leave the pipe's pages part empty. */
  CHECK(fcntl(ends[1], F_SETPIPE_SZ, 4 * LENGTH) > 0);
  open_on_pipe(ends[1], WRITE_CACHE);
  write_in_pieces();
  flush_and_end();
  CHECK_EQ(close(ends[1]), 0);
  open_on_pipe(ends[0], READ_FIFO);
  for (size_t at = 0; at < LENGTH; at++) CHECK_EQ(next_byte(), text[at]);
  CHECK_EQ(next_byte(), my_b_EOF);
  CHECK_EQ(end_io_cache(&cache) | close(ends[0]), 0);
}

CASE(pipes) { sweep(pass_through_a_pipe, HOST_READ | HOST_WRITE); }

/* A transaction's cache: it spills, rolls back to a savepoint, is read, and is used again. */
static void use_a_temporary_file(void) {
  static uint8_t expected[LENGTH];
  RETRY(open_cached_file(&cache, NULL, "tx", BUFFER, 0), HOST_ALLOCATE);
  for (int round = 0; round < 2; round++) {
    const uint8_t *source = text + round;
    const size_t savepoint = round ? 12345 : 29990;
    write_up_to(source, 30000);
    RETRY(reinit_io_cache(&cache, WRITE_CACHE, savepoint, 0, 0), WRITING | READING);
    write_up_to(source + LENGTH, LENGTH);
    memcpy(expected, source, savepoint);
    memcpy(expected + savepoint, source + LENGTH + savepoint, LENGTH - savepoint);
    RETRY(reinit_io_cache(&cache, READ_CACHE, 0, 0, 0), WRITING);
    EACH_PIECE(piece) expect_next(&cache, expected, *piece);
    CHECK_EQ(reinit_io_cache(&cache, WRITE_CACHE, 0, 0, 1), 0);
  }
  close_cached_file(&cache);
}

CASE(temporary_files) { sweep(use_a_temporary_file, WRITING | READING | HOST_ALLOCATE); }

/* The hooks do their own I/O, so an empty transfer through the host decides whether they fail. */
static bool hook_fails(IO_CACHE *hooked, ptrdiff_t transferred) {
  if (transferred == 0 || errno == EINTR) return false;
  hooked->error = -1;
  host_error = errno;
  return true;
}

static int fallible_decrypt(IO_CACHE *hooked, uint8_t *to, size_t count) {
  uint8_t none[1];
  return hook_fails(hooked, test_host().pread(file, none, 0, 0)) ||
         toy_cipher_read(hooked, to, count);
}

static int fallible_encrypt(IO_CACHE *hooked, const uint8_t *from, size_t count) {
  /* The server's cipher cannot start within a block. */
  CHECK_EQ(hooked->pos_in_file % hooked->buffer_length, 0);
  return hook_fails(hooked, test_host().pwrite(file, text, 0, 0)) ||
         toy_cipher_write(hooked, from, count);
}

CASE(encrypted_temporary_files) {
  _my_b_encr_read = fallible_decrypt;
  _my_b_encr_write = fallible_encrypt;
  sweep(use_a_temporary_file, HOST_READ | HOST_WRITE | HOST_TEMP_FILE);
}

static void *read_the_share(void *reader) {
  uint8_t found[LENGTH];
  CHECK_EQ(my_b_read(reader, found, LENGTH), 0);
  CHECK(!memcmp(found, text, LENGTH));
  CHECK_EQ(my_b_get(reader), my_b_EOF);
  remove_io_thread(reader);
  return NULL;
}

static void write_to_a_share(void) {
  IO_CACHE shared, readers[2];
  IO_CACHE_SHARE share;
  pthread_t threads[2];
  open_on(file, WRITE_CACHE);
  RETRY(init_io_cache(&shared, file, BUFFER, READ_CACHE, 0, 0, MY_DONT_CHECK_FILESIZE),
        HOST_ALLOCATE);
  init_io_cache_share(&shared, &share, &cache, 3);
  for (int i = 0; i < 2; i++) {
    readers[i] = shared;
    CHECK_EQ(pthread_create(&threads[i], NULL, read_the_share, &readers[i]), 0);
  }
  write_in_pieces();
  RETRY(flush_io_cache(&cache), WRITING);
  remove_io_thread(&cache);
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  CHECK_EQ(end_io_cache(&shared) | end_io_cache(&cache), 0);
  expect_contents(file, text, LENGTH);
}

CASE(shares) { sweep(write_to_a_share, HOST_WRITE); }

int main(int argc, char **argv) { return run_cases(argc, argv, with_text_and_file); }
