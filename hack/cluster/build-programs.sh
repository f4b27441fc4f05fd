#!/usr/bin/env bash
# Builds the test cluster's programs from the pins in tools/, once, and prints their folder.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=${FRESHFRAME_CLUSTER_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/freshframe-cluster}
key=$(cd "$here" && cat build-programs.sh tools/*/go.mod tools/*/*/*.go tools/pause.c | sha256sum | cut -c1-12)
bin=$cache/bin-$key

build() {
    local out=$bin.partial version stamp=""
    mkdir -p "$out"
    export CGO_ENABLED=0 GOFLAGS="-buildvcs=false -gcflags=all=-dwarf=false"
    export GOGC=400 GOMEMLIMIT=3GiB # the compiler spends much of its time collecting garbage
    version=$(go list -C "$here/tools/kubernetes" -m -f '{{.Version}}' k8s.io/kubernetes)
    for package in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
        stamp+=" -X $package.gitVersion=$version -X $package.gitMajor=1"
        stamp+=" -X $package.gitMinor=$(cut -d. -f2 <<<"$version")"
    done
    # Helm and CoreDNS share this module, so that the Kubernetes client is compiled once for all.
    go build -C "$here/tools/kubernetes" -ldflags "-s -w $stamp" -o "$out/" tool ./coredns
    mv "$out/server" "$out/etcd"
    go build -C "$here/tools/containerd" -ldflags "-s -w" -tags no_btrfs,no_zfs,no_devmapper -o "$out/" tool
    GOBIN=$out CGO_ENABLED=1 go install -tags seccomp github.com/opencontainers/runc@v1.4.4
    for plugin in main/bridge main/loopback ipam/host-local meta/bandwidth; do
        GOBIN=$out go install "github.com/containernetworking/plugins/plugins/$plugin@v1.9.1"
    done
    cc -static -Os -o "$out/pause" "$here/tools/pause.c"
    mv "$out" "$bin"
}

[ -d "$bin" ] || build >&2
echo "$bin"
