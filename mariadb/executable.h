/* Inspects and patches the running executable, for the preload library. */
#ifndef PENSTOCK_MARIADB_EXECUTABLE_H
#define PENSTOCK_MARIADB_EXECUTABLE_H

#include <stdbool.h>
#include <stddef.h>

/* The bytes that write_jump() overwrites. */
enum { JUMP_SIZE = 14 };

struct symbol {
  unsigned char *address; /* Null if the executable itself exports no such name. */
  size_t size;
  bool is_function;
};

struct symbol executable_symbol(const char *name);

/* Whether this is a MariaDB or MySQL server, rather than a program that inherited LD_PRELOAD. */
bool executable_is_server(void);

/* Copies out a version such as "10.11.19", or returns false if this is not MariaDB. */
bool executable_mariadb_version(char *version, size_t size);

/* Allows or forbids write_jump() at `function`. Returns 0, or -1 with errno set. */
int set_patchable(unsigned char *function, bool patchable);

/* Makes every call of `function` go to `replacement`. No other thread may be running. */
void write_jump(unsigned char *function, void (*replacement)(void));

#endif
