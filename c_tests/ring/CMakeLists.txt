foreach(name producers consumers faults stress)
  penstock_test(ring_${name} SOURCES ${name}.c LABELS threaded LIBRARIES test_host)
endforeach()
