#!/usr/bin/env bash
# The first process of a node, started by up.sh in new mount and PID namespaces.
# When it ends, so does everything on the node, containers included.
source "$(dirname "$0")/common.sh"

node=$1
home=$state/$node
bin=$state/bin
cpu_millis=${FRESHFRAME_NODE_CPU_MILLIS:-1000}
export PATH=$bin:/usr/sbin:/usr/bin:/sbin:/bin

isolate() {
    hostname "$node"
    mount --make-rprivate /
    mount -t tmpfs tmpfs /run
    for folder in /var/lib/kubelet /var/lib/containerd /var/lib/cni /var/log; do
        mkdir -p "$folder" "$home$folder"
        mount --bind "$home$folder" "$folder"
    done
    # The kubelet would set these for the whole host. It finds them set already.
    for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1; do
        local file=$home/sysctl-${setting//[\/=]/-}
        echo "${setting#*=}" >"$file"
        mount --bind "$file" "/proc/sys/${setting%=*}"
    done
    mount --make-rshared /
}

configure() {
    mkdir -p "$home/cni"
    cat >"$home/cni/pods.conflist" <<END
{"cniVersion": "1.0.0", "name": "pods", "plugins": [
  {"type": "bridge", "bridge": "pods", "isDefaultGateway": true, "hairpinMode": true,
   "ipam": {"type": "host-local", "subnet": "$(pod_range "$node")"}},
  {"type": "bandwidth", "capabilities": {"bandwidth": true}}]}
END
    cat >"$home/containerd.toml" <<END
version = 3
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.nri.v1.nri"]
[plugins."io.containerd.cri.v1.images".pinned_images]
sandbox = "$sandbox_image"
[plugins."io.containerd.cri.v1.runtime"]
restrict_oom_score_adj = true
[plugins."io.containerd.cri.v1.runtime".cni]
bin_dirs = ["$bin"]
conf_dir = "$home/cni"
END
    # Each node sees the whole host, so its size is set by reserving the rest. Images cannot be
    # pulled again, so a full disk must not delete them.
    cat >"$home/kubelet.yaml" <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: {x509: {clientCAFile: $state/pki/ca.crt}}
cgroupDriver: cgroupfs
cgroupRoot: /$(host_name "$node")
failCgroupV1: false
failSwapOn: false
clusterDNS: [$dns_address]
clusterDomain: cluster.local
resolvConf: ""
systemReserved: {cpu: $(($(getconf _NPROCESSORS_ONLN) * 1000 - cpu_millis))m}
evictionHard: {memory.available: 100Mi}
imageGCHighThresholdPercent: 100
volumePluginDir: $home/volume-plugins
END
}

isolate
configure
containerd --config "$home/containerd.toml" &>"$state/logs/$node-containerd.log" &
await 120 containerd ctr version
kube-proxy --kubeconfig "$state/kubeconfig" --proxy-mode nftables --conntrack-max-per-core 0 \
    --cluster-cidr 10.244.0.0/16 &>"$state/logs/$node-kube-proxy.log" &
kubelet --kubeconfig "$state/kubeconfig" --config "$home/kubelet.yaml" \
    --node-ip "$(node_address "$node")" &>"$state/logs/$node-kubelet.log" &
wait
