#!/usr/bin/env bash
# pkg-config describes a moved install, for shared and static linking.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
install_and_move
cp "$source_dir/c_tests/package/consumer/consumer.c" .
PKG_CONFIG_PATH=$(dirname "$(find "$scratch/prefix" -name penstock.pc)")
export PKG_CONFIG_PATH
expect "$(pkg-config --modversion penstock)" "$PENSTOCK_VERSION"
[ -f "$(pkg-config --variable=preload penstock)" ] || fail "no preload library"

read -ra flags < <(pkg-config --cflags --libs penstock)
"$CC" "${strict[@]}" consumer.c "${flags[@]}" -o shared
expect "$(LD_LIBRARY_PATH=$(pkg-config --variable=libdir penstock) ./shared)" "$PENSTOCK_VERSION"

read -ra flags < <(pkg-config --static --cflags --libs penstock)
"$CC" "${strict[@]}" -static -Wl,--fatal-warnings consumer.c "${flags[@]}" -o static
expect "$(./static)" "$PENSTOCK_VERSION"
