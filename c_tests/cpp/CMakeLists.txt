set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
penstock_test(cpp_txn SOURCES txn.cc LABELS cpp txn)
penstock_test(cpp_files SOURCES files.cc beside_mariadb.cc LABELS cpp LIBRARIES mariadb_headers)
