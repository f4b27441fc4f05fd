#!/usr/bin/env bash
# Starts a two-node Kubernetes on this machine, with the project's images built and loaded.
# Use it through enter.sh, and end it with down.sh.
source "$(dirname "$0")/common.sh"

pki=$state/pki
bin=$state/bin
kubeconfig=$state/kubeconfig

make_network() {
    ip netns add "$(host_name control)"
    on control ip -batch - <<END
link set lo up
link add switch type bridge
address add $control_address/24 dev switch
link set switch up
route add $service_range via $(node_address "${nodes[0]}")
END
    for node in "${nodes[@]}"; do
        ip netns add "$(host_name "$node")"
        on control ip -batch - <<END
link add $node type veth peer name eth0 netns $(host_name "$node")
link set $node master switch up
route add $(pod_range "$node") via $(node_address "$node")
END
        on "$node" ip -batch - <<END
link set lo up
address add $(node_address "$node")/24 dev eth0
link set eth0 up
route add $service_range dev eth0
END
        on "$node" sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
        for other in "${nodes[@]}"; do
            [ "$other" = "$node" ] || on "$node" ip route add "$(pod_range "$other")" via "$(node_address "$other")"
        done
    done
}

certificate() { # NAME SUBJECT [OPTION...]
    openssl req -x509 -days 365 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
        -keyout "$pki/$1.key" -out "$pki/$1.crt" -subj "$2" "${@:3}" 2>/dev/null
}

make_credentials() {
    local signed=(-CA "$pki/ca.crt" -CAkey "$pki/ca.key" -addext basicConstraints=CA:FALSE)
    certificate ca /CN=freshframe-test -addext keyUsage=keyCertSign
    certificate server /CN=kube-apiserver "${signed[@]}" \
        -addext "subjectAltName=IP:$control_address,IP:10.96.0.1,DNS:kubernetes.default.svc"
    certificate admin /O=system:masters/CN=admin "${signed[@]}"
    openssl genrsa -out "$pki/accounts.key" 2048 2>/dev/null
    cat >"$kubeconfig" <<END
apiVersion: v1
kind: Config
clusters: [{name: test, cluster: {server: "https://$control_address:6443", certificate-authority: $pki/ca.crt}}]
users: [{name: admin, user: {client-certificate: $pki/admin.crt, client-key: $pki/admin.key}}]
contexts: [{name: test, context: {cluster: test, user: admin}}]
current-context: test
END
}

start_control_plane() {
    start etcd control "$bin/etcd" --data-dir "$state/etcd" --unsafe-no-fsync --log-level warn
    start kube-apiserver control "$bin/kube-apiserver" \
        --etcd-servers http://127.0.0.1:2379 --advertise-address $control_address \
        --service-cluster-ip-range $service_range --authorization-mode RBAC \
        --enable-admission-plugins OwnerReferencesPermissionEnforcement \
        --client-ca-file "$pki/ca.crt" \
        --tls-cert-file "$pki/server.crt" --tls-private-key-file "$pki/server.key" \
        --kubelet-client-certificate "$pki/admin.crt" --kubelet-client-key "$pki/admin.key" \
        --kubelet-preferred-address-types InternalIP \
        --service-account-issuer https://kubernetes.default.svc \
        --service-account-key-file "$pki/accounts.key" \
        --service-account-signing-key-file "$pki/accounts.key"
    await 180 "API server" kubectl get --raw /readyz
    local client=(--kubeconfig "$kubeconfig" --leader-elect=false --secure-port 0)
    start kube-controller-manager control "$bin/kube-controller-manager" "${client[@]}" \
        --service-account-private-key-file "$pki/accounts.key" --root-ca-file "$pki/ca.crt" \
        --flex-volume-plugin-dir "$state/volume-plugins" --pvclaimbinder-sync-period 2s
    start kube-scheduler control "$bin/kube-scheduler" "${client[@]}"
    printf '.:53 {\n errors\n kubernetes cluster.local {\n  kubeconfig %s\n }\n}\n' "$kubeconfig" >"$state/Corefile"
    start coredns control "$bin/coredns" -conf "$state/Corefile"
}

make_cgroup() { # NAME
    for hierarchy in $(cgroup_hierarchies); do
        mkdir -p "$hierarchy/$1"
        if [ -f "$hierarchy/cpuset.cpus" ]; then
            for file in cpuset.cpus cpuset.mems; do cat "$hierarchy/$file" >"$hierarchy/$1/$file"; done
        fi
    done
}

start_node() {
    make_cgroup "$(host_name "$1")"
    start "$1" "$1" unshare --mount --uts --pid --mount-proc --kill-child "$here/node.sh" "$1"
}

kubectl() { "$here/enter.sh" kubectl --request-timeout 10s "$@"; }

[ ! -e "$state/pids" ] || fail "is already up; end it with $here/down.sh"
"$here/install-packages.sh"
built=$(programs)
"$here/build-images.sh"

say "starting"
rm -rf "$state"
mkdir -p "$state"/{logs,pids,pki}
trap '"$here/down.sh"' EXIT
ln -s "$built" "$bin"
make_network
make_credentials
start_control_plane
for node in "${nodes[@]}"; do start_node "$node"; done
"$here/load-images.sh"
await 180 "ready nodes" kubectl wait --timeout 5s --for condition=Ready "${nodes[@]/#/node/}"
await 60 "service account" kubectl get serviceaccount default
await 60 DNS on control bash -c ": </dev/tcp/$dns_address/53"
trap - EXIT
say "is up. Try: FRESHFRAME_CLUSTER=$cluster $here/enter.sh kubectl get nodes"
