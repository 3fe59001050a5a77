penstock_test(io_cache_layout SOURCES layout.c layout_penstock.c LABELS stock
  LIBRARIES mariadb_headers)
foreach(name differential differential_log differential_printf)
  penstock_test(io_cache_${name} SOURCES ${name}.c pair.c LABELS stock)
endforeach()
