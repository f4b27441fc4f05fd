#!/usr/bin/env bash
# Injects a fault into the test cluster, or mends it.
source "$(dirname "$0")/common.sh"

usage="expected one of
  cut NODE                    reconnect NODE
  slow NODE RATE              unslow NODE        (towards the node; a rate of tc, such as 8mbit)
  part-nodes                  join-nodes         (from each other, not from the API server)
  hide-image NODE             show-image NODE    (the inference images)
  freeze-api                  thaw-api
  signal NODE CONTAINER_ID SIGNAL"

rename_images() { # NODE FROM TO
    local images=(in_node "$1" "$state/bin/ctr" -n k8s.io images) name
    for name in $("${images[@]}" list --quiet | grep -F "/$2"); do
        "${images[@]}" tag --local "$name" "${name/$2/$3}" >/dev/null
        "${images[@]}" delete "$name" >/dev/null
    done
}

case ${1:-}/$# in
cut/2) on control ip link set "$2" down ;;
reconnect/2) on control ip link set "$2" up ;;
slow/3) on control tc qdisc replace dev "$2" root tbf rate "$3" burst 32kb latency 200ms ;;
unslow/2) on control tc qdisc delete dev "$2" root ;;
part-nodes/1 | join-nodes/1)
    for node in "${nodes[@]}"; do
        on control ip link set "$node" type bridge_slave isolated "$([ "$1" = part-nodes ] && echo on || echo off)"
    done
    ;;
hide-image/2) rename_images "$2" freshframe-inference: hidden-inference: ;;
show-image/2) rename_images "$2" hidden-inference: freshframe-inference: ;;
freeze-api/1) kill -STOP "$(pid_of kube-apiserver)" ;;
thaw-api/1) kill -CONT "$(pid_of kube-apiserver)" ;;
signal/4) in_node "$2" "$state/bin/ctr" -n k8s.io tasks kill --signal "$4" "$3" ;;
*) fail "$usage" ;;
esac
