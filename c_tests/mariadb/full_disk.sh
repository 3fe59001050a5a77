#!/usr/bin/env bash
# A flush that meets a full disk waits and logs, as in stock. KILL ends the wait, and the
# unwritten pages stay in the cache.
if [ "${1:-}" != --in-namespace ]; then
  exec unshare --map-root-user --mount bash "$0" --in-namespace
fi
# shellcheck source=c_tests/support/script.sh
source "$(dirname "$0")/../support/script.sh"
use_servers
mkdir disk
mount -t tmpfs -o size=4m tmpfs disk
trap 'servers_cleanup; umount "$scratch/disk"; rm -rf "$scratch"' EXIT

# await WHAT COMMAND...
await() {
  local deadline=$((SECONDS + 40))
  until "${@:2}"; do
    ((SECONDS < deadline)) || fail "timed out waiting for $1"
    sleep 0.1
  done
}

kill_insert() {
  local id
  id=$(server_sql a -e "SELECT id FROM information_schema.processlist WHERE info LIKE 'INSERT%'")
  [ -z "$id" ] || server_sql a -e "KILL QUERY $id" 2>/dev/null || true
}
killed_off() { kill_insert && ! kill -0 "$client" 2>/dev/null; }
waited() { (($(grep -c "Disk is full writing '.*/$1.MYI' (Errcode: 28" "$(server_log a)") >= $2)); }

# Starts an INSERT into a new table whose index is on the full disk, and lets it get stuck.
stick() {
  server_sql a -e "CREATE TABLE $1 (a INT PRIMARY KEY) INDEX DIRECTORY '$scratch/disk';
    INSERT INTO $1 VALUES (0)"
  ! cat /dev/zero >disk/filler 2>/dev/null || fail "the disk did not fill"
  server_sql a -e "INSERT INTO $1 SELECT seq FROM seq_1_to_5000" 2>error &
  client=$!
  await "the log message" waited "$1" 1
}

server_start a penstock

echo "KILL ends a wait, and the statement's next flush still has every page"
stick kept
kill_insert
await "the next flush" waited kept 2
rm disk/filler
await "the statement to end" killed_off
server_sql a -e "FLUSH TABLES"
quietly myisamchk --no-defaults --extend-check "$(server_datadir a)/test/kept"
expect "$(cat output)" "*Data records: *5001 *"

echo "on a disk that stays full, killing each wait ends the statement with an error"
stick failed
await "the statement to end" killed_off
! wait "$client" || fail "the INSERT claimed success"
rm disk/filler
server_stop a
