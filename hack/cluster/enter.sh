#!/usr/bin/env bash
# Runs a command, or a shell, on the cluster's network, with kubectl and helm pointed at it.
source "$(dirname "$0")/common.sh"

[ -f "$state/kubeconfig" ] || fail "is not up; start it with $here/up.sh"
export PATH=$state/bin:$PATH KUBECONFIG=$state/kubeconfig KUBECACHEDIR=$state/kubectl-cache
export FRESHFRAME_CLUSTER=$cluster FRESHFRAME_TEST_KUBECONFIG=$KUBECONFIG
export FRESHFRAME_TEST_ADDRESS=$control_address
unset {http,https,all}_proxy {HTTP,HTTPS,ALL}_PROXY
exec nsenter --net="/run/netns/$(host_name control)" "${@:-${SHELL:-bash}}"
