#!/usr/bin/env bash
# The headers keep the committed ABI, and the check notices each kind of break.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
"$source_dir/scripts/abi" --check

copy_project project
# breaks FILE SED_SCRIPT
breaks() {
  sed -i.kept "$2" "project/$1"
  ! cmp -s "project/$1" "project/$1.kept" || fail "'$2' changes nothing in $1"
  ! project/scripts/abi --check >log 2>&1 || fail "'$2' went unnoticed"
  expect "$(cat log)" "*The ABI is broken*"
  mv "project/$1.kept" "project/$1"
}
breaks include/penstock/host.h 's/size_t struct_size;/& int inserted;/'
breaks include/penstock/version.h 's/penstock_version_number(void)/penstock_version_number(int)/'
breaks include/penstock/key_cache.h 's/^  FLUSH_RELEASE,/  FLUSH_RELEASE = 9,/'
breaks include/penstock/key_cache.h 's/define SIMPLE_KEY_CACHE 0/define SIMPLE_KEY_CACHE 7/'
breaks cmake/exports/base.txt '/^penstock_version$/d'
