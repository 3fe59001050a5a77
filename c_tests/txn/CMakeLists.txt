foreach(name cell map txcache misuse memory)
  penstock_test(txn_${name} SOURCES ${name}.c LABELS txn)
endforeach()
penstock_test(txn_threads SOURCES threads.c LABELS txn threaded)
