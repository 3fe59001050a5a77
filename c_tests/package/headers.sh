#!/usr/bin/env bash
# Each header works alone, twice over, and after MariaDB's own; penstock.h has them all.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
include=$source_dir/include
check=("${strict[@]}" -fsyntax-only -I"$include")
mariadb=(-isystem "$MARIADB_INCLUDE" -isystem "$MARIADB_INCLUDE/.."
  -include my_global.h -include my_sys.h -include keycache.h)

for path in "$include"/penstock/*; do
  header=penstock/$(basename "$path")
  echo "$header"
  printf '#include <%s>\n' "$header" "$header" >unit
  if [[ $header == *.h ]]; then
    "$CC" "${check[@]}" -std=c99 -pedantic -x c unit
    "$CC" "${check[@]}" "${mariadb[@]}" -x c unit
    "$CXX" "${check[@]}" -std=c++11 -pedantic -x c++ unit
    [ "$header" = penstock/penstock.h ] ||
      "$CC" -I"$include" -MM -x c "$include/penstock/penstock.h" | grep -F "$header" >/dev/null ||
      fail "penstock.h lacks $header"
  else
    "$CXX" "${check[@]}" -std=c++17 -pedantic -x c++ unit
  fi
  "$CXX" "${check[@]}" "${mariadb[@]}" -std=c++17 -x c++ unit
done
