#!/usr/bin/env bash
# Every C and C++ block of the manual compiles, and those with a main() link and run.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
shopt -s nullglob
# Each block becomes PAGE-LINE.c or .cpp, with a #line so that errors point into the page.
awk '
  /^ *```(c|cpp)$/ {
    page = FILENAME; sub(/.*\//, "", page); sub(/^ *```/, "")
    file = page "-" FNR "." $0
    printf "#line %d \"%s\"\n", FNR + 1, FILENAME >file
    next
  }
  /^ *```/ { file = "" }
  file { print >file }
' "$source_dir"/READM[E].md "$source_dir"/docs/*.md

blocks=(*.c *.cpp)
[ ${#blocks[@]} != 0 ] || fail "found no code"
for block in "${blocks[@]}"; do
  echo "$block"
  compiler=("$CC")
  [[ $block == *.c ]] || compiler=("$CXX" -std=c++17)
  "${compiler[@]}" "${strict[@]}" -I"$source_dir/include" -c "$block" -o block.o
  if [[ $(nm block.o) == *" T main"* ]]; then
    "${compiler[@]}" block.o -pthread -L"$PENSTOCK_BUILD" -lpenstock -o block
    LD_LIBRARY_PATH=$PENSTOCK_BUILD quietly timeout 60 ./block
  fi
done
