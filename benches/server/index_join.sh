# shellcheck shell=bash
# The index join of the server benchmark and of scripts/demo. Needs mariadb/servers.sh.

joins_per_round=8
# Each probe descends the index to a random leaf, and the index alone answers the query.
join='SELECT COUNT(*), SUM(items.value) FROM probes
      STRAIGHT_JOIN items FORCE INDEX (by_code) ON items.code = probes.code;'

microseconds() { echo "${EPOCHREALTIME//[.,]/}"; }

# load_join_tables SERVER PROBES makes ten items for each probe.
load_join_tables() {
  server_sql "$1" <<SQL
CREATE TABLE items (code INT UNSIGNED NOT NULL, value INT NOT NULL, KEY by_code (code, value));
CREATE TABLE probes (code INT UNSIGNED NOT NULL);
INSERT INTO items SELECT CRC32(seq), seq FROM seq_1_to_$(($2 * 10));
INSERT INTO probes SELECT CRC32(seq * 10) FROM seq_1_to_$2;
SQL
}

# time_joins SERVER CONNECTIONS ANSWER prints the microseconds taken, and checks every answer.
time_joins() {
  local server=$1 connections=$2 script="" clients=() i start end
  for ((i = 0; i < joins_per_round / connections; i++)); do script+=$join; done
  rm -f "$SERVERS_DIR"/answer.*
  start=$(microseconds)
  for ((i = 0; i < connections; i++)); do
    server_sql "$server" -e "$script" >"$SERVERS_DIR/answer.$i" &
    clients+=($!)
  done
  for i in "${clients[@]}"; do wait "$i" || server_failed "$server" "failed a query" || return; done
  end=$(microseconds)
  [ "$(cat "$SERVERS_DIR"/answer.* | grep -cFx "$3")" = "$joins_per_round" ] ||
    server_failed "$server" "gave a different answer" || return
  echo $((end - start))
}
