foreach(name log sequential)
  penstock_benchmark(io_cache_${name} SOURCES ${name}.c)
endforeach()
