penstock_test(example_custom_host SOURCES custom_host.c)
