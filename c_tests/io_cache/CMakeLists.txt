penstock_test(io_cache_layout SOURCES layout.c layout_penstock.c LABELS stock
  LIBRARIES mariadb_headers)
foreach(name differential differential_log differential_printf)
  penstock_test(io_cache_${name} SOURCES ${name}.c pair.c LABELS stock)
endforeach()
foreach(name shares sequential_faults)
  penstock_test(io_cache_${name} SOURCES ${name}.c LABELS threaded LIBRARIES test_host)
endforeach()
penstock_test(io_cache_differential_share SOURCES differential_share.c pair.c LABELS stock)
