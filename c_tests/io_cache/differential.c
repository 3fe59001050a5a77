/* Random call sequences on files, temporary files, slaves, pipes and READ_NET, against stock. */
#include <fcntl.h>

#include "pair.h"
#include "toy_cipher.h"

#define OURS(caches) (&(caches)->cache[OUR_SIDE])

static size_t some_cache_size(void) { return one_in(8) ? 0 : one_in(2) ? 4096 : 1 + below(50000); }

static bool is_encrypted(pair *p) { return OURS(p)->myflags & MY_ENCRYPT; }

/* Near the buffer, or anywhere up to `end`. */
static uint64_t some_offset(pair *p, uint64_t end) {
  uint64_t offset = one_in(4)   ? 0
                    : one_in(2) ? below(end + 1)
                                : OURS(p)->pos_in_file + some_length();
  return offset < end ? offset : end;
}

static void seek(pair *p, uint64_t offset) {
  note("seek %llu", (unsigned long long)offset);
  BOTH(p, (API(my_b_seek)(c, offset), 0));
}

static void reinit(pair *p, enum cache_type type, uint64_t offset, bool clear) {
  note("reinit %d to %d at %llu, clear %d", OURS(p)->type, type, (unsigned long long)offset, clear);
  BOTH(p, API(reinit_io_cache)(c, type, offset, 0, clear));
}

static void copy_to_streams(pair *p, bool all, size_t count) {
  char *copies[SIDES];
  size_t lengths[SIDES];
  note("copy %zu, all %d", count, all);
  BOTH(p, ({
         FILE *stream = open_memstream(&copies[side], &lengths[side]);
         int result =
             all ? API(my_b_copy_all_to_file)(c, stream) : API(my_b_copy_to_file)(c, stream, count);
         fclose(stream);
         result;
       }));
  expect_same("copied", (long long)lengths[STOCK_SIDE], (long long)lengths[OUR_SIDE]);
  expect_same_bytes("copy", copies[STOCK_SIDE], copies[OUR_SIDE], lengths[OUR_SIDE]);
  for (int side = 0; side < SIDES; side++) free(copies[side]);
}

static void read_line(pair *p) {
  size_t size = 2 + below(300);
  note("gets %zu", size);
  size_t length = (size_t)BOTH(p, API(my_b_gets)(c, (char *)out, size));
  if (length) expect_same_bytes("line", outputs[STOCK_SIDE], outputs[OUR_SIDE], length + 1);
}

/* What any reader can do. Returns false once the position is unreliable. */
static bool reading_step(pair *p) {
  switch (below(8)) {
    case 0: note("get"); BOTH(p, side_get(side, c)); return true;
    case 1: note("fill"); BOTH(p, side_fill(side, c)); return true;
    case 2: read_line(p); return true;
    default: return read_both(p, some_length());
  }
}

/* After a short read stock may forget that the descriptor has moved, or go on to seek on -1. */
static void settle_short_read(pair *p) {
  CHECK(OURS(p)->file < 0 || OURS(p)->seek_not_done >= p->cache[STOCK_SIDE].seek_not_done);
  BOTH(p, c->seek_not_done = c->file >= 0);
}

static void read_cache_step(pair *p) {
  IO_CACHE *ours = OURS(p);
  /* Stock would go to descriptor -1 for anything outside the window. */
  bool has_file = ours->file >= 0;
  uint64_t end = ours->end_of_file < 300000 ? ours->end_of_file : 300000;
  uint64_t offset = has_file ? some_offset(p, end) : below(my_b_tell(ours) + 1);
  size_t count = some_length();
  switch (below(20)) {
    case 0:
      if (has_file) seek(p, offset + (is_encrypted(p) || !one_in(8) ? 0 : count));
      break;
    case 1:
      note("clamped seek %llu", (unsigned long long)(offset + count));
      if (has_file) BOTH(p, (API(seek_io_cache)(c, offset + count), 0));
      break;
    case 2:
      note("pread %zu at %llu", count, (unsigned long long)offset);
      if (has_file && BOTH(p, API(my_b_pread)(c, out, count, offset) != 0) == 0)
        expect_same_bytes("pread", outputs[STOCK_SIDE], outputs[OUR_SIDE], count);
      break;
    case 3:
      note("filelength");
      if (has_file) BOTH(p, API(my_b_filelength)(c));
      break;
    case 4: reinit(p, READ_CACHE, offset, has_file && one_in(4)); break;
    case 5: reinit(p, WRITE_CACHE, one_in(3) ? 0 : offset, false); break;
    case 6: reinit(p, WRITE_CACHE, 0, true); break;
    case 7:
      /* Stock looks at `error` afterwards, even if it is stale. */
      BOTH(p, c->error = 0);
      copy_to_streams(p, one_in(4), count);
      break;
    case 8:
      note("end_of_file %llu", (unsigned long long)offset);
      if (has_file && !is_encrypted(p)) BOTH(p, c->end_of_file = offset);
      break;
    default:
      *stock_errno() = errno = 0;
      if (reading_step(p)) break;
      if (has_file && !is_encrypted(p)) expect_same("error number", *stock_errno(), errno);
      settle_short_read(p);
      expect_same_state(p);
      if (has_file && one_in(2)) reinit(p, READ_CACHE, offset, true);
  }
}

static void write_cache_step(pair *p) {
  IO_CACHE *ours = OURS(p);
  uint64_t tell = my_b_tell(ours), offset = some_offset(p, tell);
  const uint8_t *bytes = some_bytes();
  size_t count = some_length();
  switch (below(24)) {
    case 0:
      note("flush");
      /* Only the last block of ciphertext may be partial. */
      if (!is_encrypted(p)) BOTH(p, API(my_b_flush_io_cache)(c, 1));
      break;
    case 1:
      if (!is_encrypted(p)) seek(p, one_in(4) ? tell + ours->buffer_length + count : offset);
      break;
    case 2:
      /* Stock mishandles a patch that runs past the pending bytes. */
      if (count > tell - offset) count = (size_t)(tell - offset);
      if (is_encrypted(p) || ours->file < 0 || count == 0) break;
      note("block write %zu at %llu", count, (unsigned long long)offset);
      BOTH(p, API(my_block_write)(c, bytes, count, offset));
      break;
    case 3: BOTH(p, API(my_b_filelength)(c) + API(my_b_safe_tell)(c)); break;
    case 4:
    case 5: reinit(p, READ_CACHE, offset, false); break;
    case 6: reinit(p, WRITE_CACHE, offset, false); break;
    case 7: reinit(p, WRITE_CACHE, 0, true); break;
    case 8:
      note("limit %llu", (unsigned long long)(tell + count));
      BOTH(p, c->end_of_file = tell + count);
      break;
    case 9:
      note("safe write %zu", count);
      BOTH(p, API(my_b_safe_write)(c, bytes, count));
      break;
    default:
      note("write %zu at %llu", count, (unsigned long long)tell);
      if (BOTH(p, side_write(side, c, bytes, count)) != 0)
        expect_same("error number", *stock_errno(), errno);
  }
}

static void take_steps(pair *p) {
  expect_same_state(p);
  for (int step = 0; step < 60; step++) {
    if (OURS(p)->type == WRITE_CACHE) write_cache_step(p);
    else read_cache_step(p);
    /* The server's hooks never leave a writer in the middle of a block. */
    if (is_encrypted(p) && OURS(p)->type == WRITE_CACHE && OURS(p)->pos_in_file % 4096)
      reinit(p, WRITE_CACHE, 0, true);
    expect_same_state(p);
    if (one_in(10)) {
      /* The server moves live caches by assignment. */
      pair *moved = p + (((uintptr_t)p / sizeof *p) % 2 ? -1 : 1);
      *moved = *p;
      memset(p, 0xA5, sizeof *p);
      p = moved;
    }
  }
  note("end");
  int files[SIDES] = {p->cache[STOCK_SIDE].file, OURS(p)->file};
  if (OURS(p)->dir) {
    expect_same_files(files[STOCK_SIDE], files[OUR_SIDE]);
    BOTH(p, (API(close_cached_file)(c), c->file));
    CHECK(files[OUR_SIDE] < 0 || fcntl(files[OUR_SIDE], F_GETFD) < 0);
  } else {
    BOTH(p, API(end_io_cache)(c));
    expect_same_files(files[STOCK_SIDE], files[OUR_SIDE]);
    BOTH(p, close(files[side]));
  }
  expect_same_state(p);
  BOTH(p, API(end_io_cache)(c));
}

/* Dirty memory for a pair, with a neighbour for it to move to. */
static pair *fresh_pair(void) {
  static pair places[3];
  memset(places, 0xA5, sizeof places);
  return &places[1];
}

static void open_on_files(pair *p, enum cache_type type) {
  int files[SIDES];
  size_t length = one_in(6) ? 0 : some_length() + some_length(), size = some_cache_size();
  uint64_t offset = one_in(2) ? 0 : below(length + 100);
  unsigned long flags =
      (one_in(3) ? MY_DONT_CHECK_FILESIZE : 0) | (one_in(3) ? 4 /* MY_NABP */ : 0);
  bool rewound = one_in(2), async = one_in(8);
  make_files(files, length);
  note("open %d, file %zu, size %zu, at %llu, flags %lu", type, length, size,
       (unsigned long long)offset, flags);
  BOTH(p, rewound ? lseek(files[side], 0, SEEK_SET) : 0);
  BOTH(p, (c->dir = NULL, API(init_io_cache)(c, files[side], size, type, offset, async, flags)));
}

static void files(void) {
  pair *p = fresh_pair();
  open_on_files(p, one_in(2) ? READ_CACHE : WRITE_CACHE);
  take_steps(p);
}

static void temporary_files(void) {
  pair *p = fresh_pair();
  size_t size = some_cache_size();
  note("open temporary, size %zu", size);
  BOTH(p, API(open_cached_file)(c, P_tmpdir, "prefix", size, 0));
  expect_same_bytes("prefix", p->cache[STOCK_SIDE].prefix, OURS(p)->prefix, 3);
  if (one_in(8)) BOTH(p, API(real_open_cached_file)(c));
  take_steps(p);
}

static void encrypted_temporary_files(void) {
  _my_b_encr_read = *(__typeof__(&_my_b_encr_read))stock_symbol("_my_b_encr_read") =
      toy_cipher_read;
  _my_b_encr_write = *(__typeof__(&_my_b_encr_write))stock_symbol("_my_b_encr_write") =
      toy_cipher_write;
  temporary_files();
}

static void slaves(void) {
  enum { CURSORS = 3 };
  pair cursors[CURSORS];
  open_on_files(&cursors[0], READ_CACHE);
  read_both(&cursors[0], below(OURS(&cursors[0])->end_of_file < 100 ? 1 : 2));
  for (int i = 1; i < CURSORS; i++) {
    BOTH(&cursors[i], API(init_slave_io_cache)(&cursors[0].cache[side], c));
    /* Stock leaves these pointing into the master. */
    IO_CACHE *slave = &cursors[i].cache[STOCK_SIDE];
    slave->request_pos = slave->write_buffer = slave->write_pos = slave->buffer;
  }
  /* Stock warns the others only after a seek of its own, so without this two cursors that start
   * together would read each other's bytes. */
  for (int i = 0; i < CURSORS; i++) BOTH(&cursors[i], c->seek_not_done = 1);
  for (int step = 0; step < 40; step++) {
    pair *p = &cursors[below(CURSORS)];
    note("cursor %td", p - cursors);
    if (one_in(3) || !reading_step(p)) {
      uint64_t offset = some_length();
      settle_short_read(p);
      note("clamped seek %llu", (unsigned long long)offset);
      BOTH(p, (API(seek_io_cache)(c, offset), 0));
    }
    for (int i = 0; i < CURSORS; i++) expect_same_state(&cursors[i]);
  }
  for (int i = 1; i < CURSORS; i++) BOTH(&cursors[i], (API(end_slave_io_cache)(c), 0));
  CHECK(BOTH(&cursors[0], c->next_file_user == c));
  BOTH(&cursors[0], API(end_io_cache)(c) + close(c->file));
}

static void pipes(void) {
  pair *p = fresh_pair();
  int ends[SIDES][2];
  size_t size = some_cache_size();
  BOTH(p, pipe2(ends[side], 0) + API(init_io_cache)(c, ends[side][0], size, READ_FIFO, 0, 0, 0));
  const uint8_t *bytes = some_bytes();
  size_t length = below(60000);
  note("pipe of %zu, size %zu", length, size);
  BOTH(p, write(ends[side][1], bytes, length) + close(ends[side][1]));
  for (int step = 0; step < 40; step++) {
    reading_step(p);
    expect_same_state(p);
  }
  BOTH(p, API(end_io_cache)(c) + close(c->file));
}

static const uint8_t *packets;

/* Like the server's: one byte a call, from windows in memory of its own. */
static int read_packet(IO_CACHE *cache, uint8_t *to, size_t count) {
  CHECK_EQ(count, 1);
  cache->pos_in_file += my_b_get_bytes_in_buffer(cache);
  if (cache->pos_in_file >= 500) return 1;
  cache->request_pos = (uint8_t *)packets + cache->pos_in_file;
  cache->read_end = cache->request_pos + 1 + cache->request_pos[0] % 40;
  cache->read_pos = cache->request_pos + 1;
  *to = cache->request_pos[0];
  return 0;
}

static void network(void) {
  pair *p = fresh_pair();
  size_t size = some_cache_size();
  packets = some_bytes();
  BOTH(p, API(init_io_cache)(c, -1, size, READ_NET, 0, 0, 0));
  expect_same_state(p);
  BOTH(p, (c->read_function = read_packet, c->read_pos = c->read_end = NULL, 0));
  while (BOTH(p, side_get(side, c)) != my_b_EOF) BOTH(p, my_b_tell(c));
  BOTH(p, API(end_io_cache)(c));
}

int main(void) {
  run_sequences("files", files, 1000);
  run_sequences("temporary files", temporary_files, 1000);
  run_sequences("slaves", slaves, 300);
  run_sequences("pipes", pipes, 300);
  run_sequences("network", network, 20);
  run_sequences("encrypted temporary files", encrypted_temporary_files, 500);
  return 0;
}
