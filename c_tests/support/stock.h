/* Loads MariaDB's own code beside Penstock, as an oracle and a baseline. */
#ifndef PENSTOCK_TEST_STOCK_H
#define PENSTOCK_TEST_STOCK_H

#include <dlfcn.h>

#include "check.h"

/* The address of `name` in libmariadbd. Make the first call before starting threads. */
static inline void *stock_symbol(const char *name) {
  static void *library;
  if (!library) {
    /* Both libraries define the same names; DEEPBIND keeps stock calling its own. */
    library = dlopen(STOCK_LIBRARY, RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND);
    CHECK(library);
    CHECK_EQ(((char (*)(void))stock_symbol("my_init"))(), 0);
  }
  void *symbol = dlsym(library, name);
  CHECK(symbol);
  return symbol;
}

/* Stock's version of a function that our headers declare. */
#define STOCK(function) ((__typeof__(&function))stock_symbol(#function))

/* Every thread but the first calls these around its use of stock. */
static inline void stock_thread_begin(void) {
  CHECK_EQ(((char (*)(void))stock_symbol("my_thread_init"))(), 0);
}

static inline void stock_thread_end(void) { ((void (*)(void))stock_symbol("my_thread_end"))(); }

/* The calling thread's my_errno. */
static inline int *stock_errno(void) { return ((int *(*)(void))stock_symbol("_my_thread_var"))(); }

#endif
