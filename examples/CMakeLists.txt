# Builds and tests every example against an installed Penstock:
#   cmake -S examples -B /tmp/examples -DCMAKE_PREFIX_PATH=PREFIX
#   cmake --build /tmp/examples && ctest --test-dir /tmp/examples
cmake_minimum_required(VERSION 3.24)
project(penstock_examples C CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(penstock REQUIRED)
find_package(Threads REQUIRED)
enable_testing()

file(GLOB entries RELATIVE ${PROJECT_SOURCE_DIR} *)
foreach(name IN LISTS entries)
  file(GLOB sources ${name}/*.c ${name}/*.cc ${name}/*.cpp)
  if(sources)
    add_executable(${name} ${sources})
    target_link_libraries(${name} PRIVATE penstock::penstock Threads::Threads)
    add_test(NAME ${name} COMMAND ${name})
  endif()
endforeach()
