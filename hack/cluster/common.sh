# Names, folders and functions that the test cluster's scripts share. Sourced, never run.
#
# FRESHFRAME_CLUSTER names the instance. Each has network namespaces of its own, with no link to
# the host and no default route, so instances share their addresses and no packet can leave.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../.." && pwd)
cache=${FRESHFRAME_CLUSTER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/freshframe-cluster}
cluster=${FRESHFRAME_CLUSTER:-dev}
state=$cache/clusters/$cluster

nodes=(node-1 node-2)
control_address=10.200.0.1
service_range=10.96.0.0/16
dns_address=$control_address
sandbox_image=localhost/pause:test
export CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=true

programs() { # their folder; two runs at once must not both build them
    mkdir -p "$cache"
    flock "$cache/programs.lock" "$here/build-programs.sh"
}

say() { echo "cluster $cluster: $*" >&2; }
fail() { say "$@"; exit 1; }

[[ $cluster =~ ^[a-z0-9]+(-[a-z0-9]+)*$ ]] || fail "FRESHFRAME_CLUSTER takes letters, digits and hyphens"
[ "$(id -u)" = 0 ] || fail "needs root, to make namespaces and cgroups"

# What the machine "control", "node-1" or "node-2" is called on the host: its network namespace,
# and for a node its cgroup.
host_name() { echo "freshframe.$cluster.$1"; }
node_address() { echo "10.200.0.1${1#node-}"; }
pod_range() { echo "10.244.${1#node-}.0/24"; }

on() { # MACHINE COMMAND...
    nsenter --net="/run/netns/$(host_name "$1")" "${@:2}"
}

in_node() { # NODE COMMAND...: with the node's mounts and processes too
    local pid
    pid=$(pid_of "$1") || fail "$1 is not running"
    nsenter --target "$pid" --net --mount --pid="/proc/$pid/ns/pid_for_children" "${@:2}"
}

start() { # NAME MACHINE COMMAND...: in the background, logging to logs/NAME.log
    setsid nsenter --net="/run/netns/$(host_name "$2")" "${@:3}" \
        </dev/null >"$state/logs/$1.log" 2>&1 &
    echo "$! $(start_time $!)" >"$state/pids/$1"
}

start_time() { sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | awk '$1 != "Z" {print $20}'; }

pid_of() { # NAME: fails if it has ended, even when another process has its number by now
    local pid started
    [ -f "$state/pids/$1" ] && read -r pid started <"$state/pids/$1" &&
        [ "$(start_time "$pid")" = "$started" ] && echo "$pid"
}

await() { # SECONDS WHAT COMMAND...
    local deadline=$((SECONDS + $1))
    until "${@:3}" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "no $2 after $1 s; see $state/logs"
        sleep 0.25
    done
}

cgroup_hierarchies() {
    if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
        echo /sys/fs/cgroup
    else
        findmnt --list --noheadings --types cgroup,cgroup2 --output TARGET
    fi
}
