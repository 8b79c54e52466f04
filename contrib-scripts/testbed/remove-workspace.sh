#!/bin/sh
# Stops the servers of a workspace, and removes it.
workspace=${1:?usage: $0 WORKSPACE}
if [ ! -f "$workspace/.delta-workspace" ]; then
  echo "$workspace is not a workspace of Delta's throw-away servers" >&2
  exit 1
fi

for pid_file in "$workspace"/*/postmaster.pid; do
  # A pid left by a dead server may now be another process's.
  [ -f "$pid_file" ] && read -r pid <"$pid_file" &&
    grep -qsF "${pid_file%/*}" "/proc/$pid/cmdline" && kill -QUIT "$pid" || continue
  for _ in $(seq 500); do
    [ -f "$pid_file" ] || break
    sleep 0.02
  done
done
for pid_file in "$workspace"/etcd-*.pid; do
  [ -f "$pid_file" ] && read -r pid <"$pid_file" &&
    grep -qsF "${pid_file%.pid}" "/proc/$pid/cmdline" && kill -KILL "$pid"
done
rm -rf "$workspace"
