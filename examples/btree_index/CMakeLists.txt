penstock_test(example_btree_index SOURCES btree_index.c)
