#!/usr/bin/env bash
# Relinks Debian's libmariadbd.a with an installed Penstock and runs SQL on the result.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
use_servers # For the server's messages and myisamchk.
install_and_move
cp -r "$source_dir/c_tests/mariadb/embedded" .
quietly cmake -S embedded -B build -DCMAKE_PREFIX_PATH="$scratch/prefix"
quietly cmake --build build

grep -qF 'libmariadbd.a(mi_open.c.o)' build/embedded.map || fail "the map names no members"
! grep -E '^[^ ]*libmariadbd\.a\(mf_(keycache|iocache|iocache2|cache)\.c\.o\)' build/embedded.map ||
  fail "stock's code was linked"

mkdir data
run_sql() {
  build/embedded --no-defaults --datadir="$scratch/data" --tmpdir="$scratch" --skip-innodb \
    --default-storage-engine=MyISAM --lc-messages-dir="$MARIADB_ROOT/usr/share/mysql" \
    --key-buffer-size=256K --sort-buffer-size=32K
}

# The index outgrows the key cache and the sort its buffer. Temporary files are counted only
# if the adapter is attached.
run_sql >rows 2>log <<SQL || fail "$(cat log)"
CREATE DATABASE d
USE d
CREATE TABLE t (a INT PRIMARY KEY, b CHAR(32), KEY (b))
INSERT INTO t SELECT seq, MD5(seq) FROM seq_1_to_30000
SELECT a FROM t WHERE b = MD5(12345)
SELECT a, b INTO OUTFILE '$scratch/sorted' FROM t ORDER BY -a
CREATE TABLE u LIKE t
LOAD DATA INFILE '$scratch/sorted' INTO TABLE u
SELECT COUNT(*), SUM(t.a) FROM t JOIN u USING (b)
CHECK TABLE t, u EXTENDED
SELECT variable_name, variable_value > 0 FROM information_schema.global_status WHERE variable_name IN ('Created_tmp_files', 'Key_reads', 'Key_writes') ORDER BY 1
SQL
diff - rows <<ROWS || fail "wrong rows"
12345
30000 450015000
d.t check status OK
d.u check status OK
CREATED_TMP_FILES 1
KEY_READS 1
KEY_WRITES 1
ROWS
cut -f 1 sorted | cmp - <(seq 30000 -1 1) || fail "wrong order"
quietly myisamchk --no-defaults --extend-check data/d/*.MYI

PENSTOCK_KEY_CACHE=nonsense=1 run_sql </dev/null 2>log
expect "$(cat log)" "penstock $PENSTOCK_VERSION: PENSTOCK_KEY_CACHE ignored: *nonsense*"
