// What the tests of the C++ owners share.
#ifndef PENSTOCK_CPP_TEST_SUPPORT_HPP
#define PENSTOCK_CPP_TEST_SUPPORT_HPP

#include <penstock/penstock.hpp>
#include <string>
#include <type_traits>

#include "check.h"

template <class... Owners>
constexpr bool move_only =
    ((std::is_nothrow_move_constructible_v<Owners> && std::is_nothrow_move_assignable_v<Owners> &&
      !std::is_copy_constructible_v<Owners> && !std::is_copy_assignable_v<Owners>)&&...);

// What `body` must throw.
template <class Exception, class Body>
Exception thrown_by(Body body) {
  try {
    body();
  } catch (const Exception &exception) {
    return exception;
  }
  CHECK(!"nothing was thrown");
}

#endif
