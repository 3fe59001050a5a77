#!/usr/bin/env bash
# Two SQL sequences that corrupt a table on stock MariaDB 10.11 must leave it sound on Penstock,
# at every block size that the server accepts. Stock runs them too, to prove that they still bite.
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
use_servers

rows=300
first_word=$(printf 'a%.0s' {1..60})
second_word=$(printf 'b%.0s' {1..60})

# Each sequence takes a table's name and has a twin that prints what its indexes find.

# Stock drops the dirty blocks of a segmented cache when the number of segments changes.
repartition() {
  echo "SET GLOBAL key_cache_segments = 2;
    CREATE TABLE $1 (n INT NOT NULL, KEY (n)) DELAY_KEY_WRITE = 1;
    $(seq -f "INSERT INTO $1 VALUES (%g);" "$rows")
    SET GLOBAL key_cache_segments = 4;"
}

repartition_lookups() {
  echo "SELECT COUNT(*) = $rows FROM seq_0_to_$rows STRAIGHT_JOIN $1 FORCE INDEX (n) ON n = seq;"
}

# REPAIR writes short words straight to the file and adds long ones through the cache, where
# stock's block then holds an outdated copy of the next index's page.
repair() {
  echo "SET GLOBAL key_cache_segments = 0;
    CREATE TABLE $1 (a TEXT, b TEXT, FULLTEXT (a), FULLTEXT (b)) CHARSET latin1;
    INSERT INTO $1 VALUES ('short words $first_word', 'short words $second_word');
    REPAIR TABLE $1;"
}

repair_lookups() {
  echo "SELECT COUNT(*) = 1 FROM $1 WHERE MATCH (a) AGAINST ('+short +$first_word' IN BOOLEAN MODE)
    AND MATCH (b) AGAINST ('+words +$second_word' IN BOOLEAN MODE);"
}

# play SERVER SEQUENCE BLOCK_SIZE prints the answers of the lookups and of CHECK TABLE.
play() {
  local table=$2_$3 size
  size=$(server_sql "$1" -e "SET GLOBAL key_cache_block_size = $3; SELECT @@key_cache_block_size")
  expect "$size" "$3"
  server_sql "$1" -e "$("$2" "$table")" >/dev/null || fail "$1 refused the SQL for $table"
  server_sql "$1" --force --skip-print-query-on-error 2>&1 <<SQL || true
$("$2_lookups" "$table")
CHECK TABLE $table EXTENDED;
SQL
}

index_file() { echo "$(server_datadir "$1")/test/$2.MYI"; }

sequences=(repartition repair)
options=(--key-buffer-size=4M --debug-no-sync)

server_start penstock penstock "${options[@]}"
files=()
for block_size in $(seq 512 512 16384); do
  for sequence in "${sequences[@]}"; do
    table=${sequence}_$block_size
    expect "$(play penstock "$sequence" "$block_size")" $'1\n'"test.$table"$'\tcheck\tstatus\tOK'
    files+=("$(index_file penstock "$table")")
  done
done
server_stop penstock
check_index_files "${files[@]}" || fail "myisamchk refuses Penstock's files"
echo "Penstock: ${#files[@]} tables are sound"

server_start stock stock "${options[@]}"
for sequence in "${sequences[@]}"; do
  answers=$(play stock "$sequence" 4096)
  echo "stock, $sequence: $answers"
  expect "$answers" $'*check\terror\tCorrupt'
done
server_stop stock
for sequence in "${sequences[@]}"; do
  if check_index_files "$(index_file stock "${sequence}_4096")" 2>/dev/null; then
    fail "myisamchk accepts what stock left after the $sequence"
  fi
done
