penstock_test(example_parallel_log SOURCES parallel_log.c LABELS threaded)
