#!/usr/bin/env bash
# Ends the cluster and removes all of it but its logs. Safe on one that is half up, or not at all.
source "$(dirname "$0")/common.sh"

ended() { ! pid_of "$1"; }
remove_cgroup() { [ ! -d "$1" ] || find "$1" -depth -type d -delete; }

[ -d "$state" ] || exit 0
for file in "$state"/pids/*; do
    if pid=$(pid_of "${file##*/}"); then
        kill -KILL "$pid"
        await 60 "end of ${file##*/}" ended "${file##*/}"
    fi
done
for machine in control "${nodes[@]}"; do
    [ ! -e "/run/netns/$(host_name "$machine")" ] || ip netns delete "$(host_name "$machine")"
    for hierarchy in $(cgroup_hierarchies); do
        await 60 "end of the containers of $machine" remove_cgroup "$hierarchy/$(host_name "$machine")"
    done
done
find "$state" -mindepth 1 -maxdepth 1 ! -name logs -exec rm -rf --one-file-system {} +
