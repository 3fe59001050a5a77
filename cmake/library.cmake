# Cargo builds a static archive, and the shared library is linked from it: a
# cdylib would have no soname and would hide the entry points written in C.

find_program(PENSTOCK_CARGO cargo HINTS $ENV{HOME}/.cargo/bin REQUIRED)
set(PENSTOCK_CARGO_PROFILE release CACHE STRING "The cargo profile to build with")
set(cargo_dir ${PROJECT_BINARY_DIR}/cargo)
set(archive ${cargo_dir}/${PENSTOCK_CARGO_PROFILE}/libpenstock.a)

add_custom_target(penstock_cargo
  COMMAND ${PENSTOCK_CARGO} rustc --quiet --locked --lib --crate-type staticlib
          --profile ${PENSTOCK_CARGO_PROFILE} --target-dir ${cargo_dir}
  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
  BYPRODUCTS ${archive}
  COMMENT "Building the Rust library"
  USES_TERMINAL)

add_library(penstock_static STATIC IMPORTED GLOBAL)
add_dependencies(penstock_static penstock_cargo)
set_target_properties(penstock_static PROPERTIES IMPORTED_LOCATION ${archive})
target_include_directories(penstock_static INTERFACE ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(penstock_static INTERFACE Threads::Threads ${CMAKE_DL_LIBS} m)
add_library(penstock::static ALIAS penstock_static)

file(GLOB export_lists CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/cmake/exports/*.txt)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${export_lists})
set(exports "")
foreach(list IN LISTS export_lists)
  file(STRINGS ${list} names)
  list(APPEND exports ${names})
endforeach()
list(JOIN exports ";\n    " exports)
set(version_script ${PROJECT_BINARY_DIR}/penstock.map)
file(CONFIGURE OUTPUT ${version_script}
  CONTENT "PENSTOCK_0.1 {\n  global:\n    @exports@;\n  local: *;\n};\n" @ONLY)

file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.c CONTENT "typedef int penstock_empty;\n")
add_library(penstock SHARED ${PROJECT_BINARY_DIR}/empty.c)
target_include_directories(penstock PUBLIC ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(penstock PRIVATE $<LINK_LIBRARY:WHOLE_ARCHIVE,penstock_static>)
target_link_options(penstock PRIVATE
  LINKER:--version-script=${version_script} LINKER:--gc-sections LINKER:--no-undefined)
set_target_properties(penstock PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR} LINK_DEPENDS ${version_script})
add_library(penstock::penstock ALIAS penstock)
