#!/usr/bin/env bash
# Each library exports the listed names, and nothing else.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
export LC_ALL=C
listed_exports >listed
shared=$PENSTOCK_BUILD/libpenstock.so

expect "$(readelf -d "$shared")" "*soname: ?libpenstock.so.${PENSTOCK_VERSION%%.*}]*"
nm -D --defined-only --format=just-symbols "$shared" | grep -v '^PENSTOCK_[0-9.]*$' |
  sed 's/^[^@]*$/unversioned &/; s/@@PENSTOCK_[0-9.]*$//' | sort | diff listed - ||
  fail "libpenstock.so differs from cmake/exports"
for archive in libpenstock.a libpenstock_adapter.a; do
  nm -g --defined-only "$PENSTOCK_BUILD/$archive" | awk 'NF == 3 { print $3 }' | sort |
    diff listed - || fail "$archive differs from cmake/exports"
done

for library in "$shared" "$PENSTOCK_PRELOAD"; do
  ! readelf -d "$library" | grep NEEDED | grep -vE '\[(libc|libm|libgcc_s|ld-linux.*)\.so' ||
    fail "$library has a new dependency"
done

echo '#include <penstock/penstock.h>' >all.c
"$CC" -I"$source_dir/include" -fsyntax-only -aux-info declarations all.c
grep -E '/penstock/[a-z_]+\.h:.* extern ' declarations | grep -oP '^.*?\K\w+(?= \((?!\*))' |
  sort -u >declared
grep -qx penstock_version declared || fail "found no declarations"
expect "$(comm -23 declared listed)" ""
