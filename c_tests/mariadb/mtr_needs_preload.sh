#!/usr/bin/env bash
# The mtr runner fails when its tests pass without Penstock.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"

echo 'int nothing;' | "$CC" -shared -x c - -o inert.so
if TMPDIR=$scratch PENSTOCK_PRELOAD=$scratch/inert.so "$source_dir/mariadb/mtr/run" main.1st >log; then
  fail "the runner passed"
fi
expect "$(cat log)" "*All 1 tests were successful*Penstock was active in 0 of 1 server starts*"
