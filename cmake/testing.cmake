# What the tests, examples and benchmarks share.

find_path(MARIADB_SERVER_INCLUDE keycache.h PATH_SUFFIXES mariadb/server REQUIRED)
find_library(MARIADB_EMBEDDED_LIBRARY mariadbd REQUIRED)

# MariaDB's own headers, without its library.
add_library(mariadb_headers INTERFACE)
target_include_directories(mariadb_headers SYSTEM INTERFACE
  ${MARIADB_SERVER_INCLUDE} ${MARIADB_SERVER_INCLUDE}/..)

add_library(test_support INTERFACE)
target_include_directories(test_support INTERFACE ${PROJECT_SOURCE_DIR}/c_tests/support)
target_compile_definitions(test_support INTERFACE
  _GNU_SOURCE STOCK_LIBRARY="${MARIADB_EMBEDDED_LIBRARY}")
target_link_libraries(test_support INTERFACE penstock::penstock Threads::Threads ${CMAKE_DL_LIBS})

# penstock_test(NAME SOURCES a.c [LABELS label...] [LIBRARIES library...])
# Tests labelled `threaded` also run under the sanitizers.
function(penstock_test name)
  cmake_parse_arguments(arg "" "" "SOURCES;LABELS;LIBRARIES" ${ARGN})
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE test_support ${arg_LIBRARIES})
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES LABELS "${arg_LABELS}" TIMEOUT 300)
endfunction()

# penstock_benchmark(NAME SOURCES a.c [LIBRARIES library...]) builds benches/bin/NAME.
function(penstock_benchmark name)
  cmake_parse_arguments(arg "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(bench_${name} ${arg_SOURCES})
  target_include_directories(bench_${name} PRIVATE ${PROJECT_SOURCE_DIR}/benches)
  target_link_libraries(bench_${name} PRIVATE test_support ${arg_LIBRARIES})
  set_target_properties(bench_${name} PROPERTIES
    OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/benches/bin)
endfunction()

# penstock_script_test(NAME SCRIPT [ARGUMENT...]) runs a script that sources support/script.sh.
function(penstock_script_test name script)
  add_test(NAME ${name} COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${ARGN})
  set(environment
    PENSTOCK_BUILD=${PROJECT_BINARY_DIR} PENSTOCK_PRELOAD=$<TARGET_FILE:penstock_preload>
    PENSTOCK_VERSION=${PROJECT_VERSION} MARIADB_INCLUDE=${MARIADB_SERVER_INCLUDE}
    CC=${CMAKE_C_COMPILER} CXX=${CMAKE_CXX_COMPILER})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${environment}" TIMEOUT 600)
endfunction()
