#!/usr/bin/env bash
# Gives each node the images that build-images.sh made last. Running pods keep theirs.
source "$(dirname "$0")/common.sh"

load() {
    for archive in "$cache"/archives/*.tar; do
        in_node "$1" "$state/bin/ctr" -n k8s.io images import --local "$archive" >/dev/null
    done
}

exec 9>"$cache/images.lock"
flock --shared 9
loading=()
for node in "${nodes[@]}"; do
    await 120 "containerd on $node" in_node "$node" "$state/bin/ctr" version
    load "$node" &
    loading+=($!)
done
for job in "${loading[@]}"; do wait "$job"; done
