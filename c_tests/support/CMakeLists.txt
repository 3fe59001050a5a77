# The test host and the case runner, for tests that name it under LIBRARIES.
add_library(test_host STATIC test_host.c cases.c)
target_link_libraries(test_host PUBLIC test_support)
