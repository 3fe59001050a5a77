add_library(key_cache_bench STATIC blocks.c subject.c workers.c workloads.c trace.c)
target_include_directories(key_cache_bench PUBLIC ${PROJECT_SOURCE_DIR}/benches)
target_link_libraries(key_cache_bench PUBLIC test_support m)

find_path(ROCKSDB_INCLUDE rocksdb/cache.h)
find_library(ROCKSDB_LIBRARY rocksdb)
if(ROCKSDB_INCLUDE AND ROCKSDB_LIBRARY)
  target_sources(key_cache_bench PRIVATE hyper_clock.cc)
  target_compile_features(key_cache_bench PRIVATE cxx_std_17)
  target_compile_definitions(key_cache_bench PRIVATE HAVE_ROCKSDB)
  target_include_directories(key_cache_bench SYSTEM PRIVATE ${ROCKSDB_INCLUDE})
  target_link_libraries(key_cache_bench PRIVATE ${ROCKSDB_LIBRARY})
else()
  message(WARNING "The benchmarks will SKIP RocksDB: install librocksdb-dev")
endif()

foreach(name hits writes misses resize policy scale)
  penstock_benchmark(key_cache_${name} SOURCES ${name}.c LIBRARIES key_cache_bench)
endforeach()

# A tool, so not among the programs that scripts/bench runs.
add_executable(replay replay.c)
target_link_libraries(replay PRIVATE key_cache_bench)
set_target_properties(replay PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/benches)
