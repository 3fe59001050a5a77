#!/usr/bin/env bash
# libpenstock.a links into a plugin beside other Rust code, hidden from a host that has the same names.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
install_and_move
cat >other.rs <<'RUST'
#[unsafe(no_mangle)]
pub extern "C" fn other_catches_panics() -> bool {
    std::panic::catch_unwind(|| std::panic::resume_unwind(Box::new(()))).is_err()
}
RUST
PATH=$PATH:$HOME/.cargo/bin rustc --crate-type staticlib other.rs

cat >plugin.c <<'C'
#define main use_penstock
#include "consumer.c"
_Bool other_catches_panics(void);
__attribute__((visibility("default"))) int plugin_run(void) {
  return use_penstock() || !other_catches_panics();
}
C
"$CC" "${strict[@]}" -shared -fPIC -fvisibility=hidden -Iprefix/include \
  -I"$source_dir/c_tests/package/consumer" plugin.c "$(find prefix -name libpenstock.a)" libother.a \
  -pthread -ldl -lm -Wl,--exclude-libs,ALL,-z,nodelete,--no-undefined -o plugin.so
expect "$(nm -D --defined-only --format=just-symbols plugin.so)" plugin_run

cat >host.c <<'C'
#include <stdlib.h>
int plugin_run(void);
void init_key_cache(void) { abort(); }
int main(void) { return plugin_run(); }
C
"$CC" -rdynamic host.c ./plugin.so -o host
./host >version || fail "the plugin failed"
expect "$(cat version)" "$PENSTOCK_VERSION"
