# The peers are Rust crates, so cargo builds this benchmark, against the shared library.
set(target_dir ${CMAKE_CURRENT_BINARY_DIR}/cargo)
set(bin ${PROJECT_BINARY_DIR}/benches/bin)
add_custom_target(bench_txn ALL
  COMMAND ${PENSTOCK_CARGO} rustc --quiet --locked --release --target-dir ${target_dir} --
          -L $<TARGET_FILE_DIR:penstock> -C link-arg=-Wl,-rpath,$<TARGET_FILE_DIR:penstock>
  COMMAND ${CMAKE_COMMAND} -E make_directory ${bin}
  COMMAND ${CMAKE_COMMAND} -E copy_if_different ${target_dir}/release/txn ${bin}/txn
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  COMMENT "Building the transactional cache's benchmark"
  USES_TERMINAL VERBATIM)
add_dependencies(bench_txn penstock)
