/* The numbers that the adapter takes from MariaDB 10.11's headers, so that it builds without
 * them. c_tests/mariadb/server_facts.c checks them against those headers. */
#ifndef PENSTOCK_MARIADB_SERVER_FACTS_H
#define PENSTOCK_MARIADB_SERVER_FACTS_H

#define SERVER_SERIES "10.11."

/* What we use of `struct st_my_thread_var`. */
struct server_thread {
  int error;
  char unused[196];
  volatile int killed;
};

enum {
  SERVER_ERROR_OUT_OF_MEMORY = 5,
  SERVER_KEY_CACHE_SIZE = 128,
};

#endif
