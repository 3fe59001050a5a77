/* A parallel binlog with group commit.
 *
 * Each session gathers a transaction in a cache of its own, pours it into the log and waits
 * until it is durable. No lock surrounds any of that, and sessions that commit together share
 * one fdatasync. Meanwhile two appliers take whole transactions from the same log. */
#include <errno.h>
#include <penstock/ring.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { SESSIONS = 8, APPLIERS = 2, TRANSACTIONS = 50, MOST_ROWS = 2000 };

struct row {
  uint32_t session, amount;
};

static IO_CACHE binlog;

static void require(int succeeded, const char *what) {
  if (succeeded) return;
  perror(what);
  exit(1);
}

static void commit(IO_CACHE *transaction, uint32_t session, uint32_t rows) {
  /* A record starts with its length, in four little-endian bytes. */
  uint32_t length = rows * sizeof(struct row);
  uint8_t prefix[4] = {(uint8_t)length, (uint8_t)(length >> 8), (uint8_t)(length >> 16), 0};
  require(reinit_io_cache(transaction, WRITE_CACHE, 0, 0, 1) == 0, "begin");
  require(my_b_write(transaction, prefix, sizeof prefix) == 0, "write");
  for (uint32_t i = 0; i < rows; i++) {
    struct row row = {session, 1};
    require(my_b_write(transaction, (const uint8_t *)&row, sizeof row) == 0, "write");
  }

  penstock_extent place;
  require(penstock_append_cache(&binlog, transaction, &place) == 0, "pour");
  require(penstock_log_sync(&binlog, place.offset + place.length) == 0, "sync");
}

struct worker {
  pthread_t thread;
  uint32_t id;
  uint64_t total;
};

static void *run_session(void *argument) {
  struct worker *session = argument;
  IO_CACHE transaction; /* Spills to a temporary file beyond 8 KiB. */
  require(open_cached_file(&transaction, NULL, "trx", 8192, 0) == 0, "open");
  for (uint32_t i = 0; i < TRANSACTIONS; i++) {
    uint32_t rows = i % 10 == 0 ? MOST_ROWS : 1 + i;
    commit(&transaction, session->id, rows);
    session->total += rows;
  }
  close_cached_file(&transaction);
  return NULL;
}

static void *run_applier(void *argument) {
  struct worker *applier = argument;
  struct row rows[MOST_ROWS];
  for (;;) {
    penstock_extent record;
    int found = penstock_read_record(&binlog, rows, sizeof rows, &record);
    require(found >= 0, "read");
    if (!found && penstock_read_wait(&binlog, -1) != 0) break;
    for (size_t i = 0; found && i < record.length / sizeof *rows; i++) {
      require(rows[i].session == rows[0].session, "transactions were interleaved");
      applier->total += rows[i].amount;
    }
  }
  require(errno == ECANCELED, "wait");
  return NULL;
}

static void start(struct worker *workers, uint32_t count, void *(*body)(void *)) {
  for (uint32_t id = 0; id < count; id++) {
    workers[id] = (struct worker){.id = id};
    require(pthread_create(&workers[id].thread, NULL, body, &workers[id]) == 0, "thread");
  }
}

static uint64_t join(struct worker *workers, uint32_t count) {
  uint64_t total = 0;
  for (uint32_t id = 0; id < count; id++) {
    pthread_join(workers[id].thread, NULL);
    total += workers[id].total;
  }
  return total;
}

int main(void) {
  FILE *file = tmpfile();
  require(file != NULL, "tmpfile");
  /* Without the flag the buffer would be cut to the size of the empty file. */
  int status = init_io_cache(&binlog, fileno(file), 1 << 20, SEQ_READ_APPEND, 0, 0,
                             MY_DONT_CHECK_FILESIZE);
  require(status == 0, "open the log");

  struct worker sessions[SESSIONS], appliers[APPLIERS];
  start(appliers, APPLIERS, run_applier);
  start(sessions, SESSIONS, run_session);
  uint64_t committed = join(sessions, SESSIONS);
  penstock_log_shutdown(&binlog); /* The appliers drain the log, then stop. */
  uint64_t applied = join(appliers, APPLIERS);

  penstock_log_status log;
  require(penstock_log_get_status(&binlog, &log) == 0, "status");
  printf("%d transactions took %llu syncs; %llu rows committed, %llu applied\n",
         SESSIONS * TRANSACTIONS, (unsigned long long)log.syncs, (unsigned long long)committed,
         (unsigned long long)applied);
  require(end_io_cache(&binlog) == 0, "close the log");
  fclose(file);
  return applied == committed ? 0 : 1;
}
