#!/usr/bin/env bash
# Installs the Debian packages that the cluster and its tests need, if any is missing.
source "$(dirname "$0")/common.sh"

packages=(
    buildah conntrack gcc iproute2 iptables libc6-dev libseccomp-dev mmdebstrap nftables openssl
    pkg-config python3-pip util-linux
    # The RTSP camera of the tests.
    gir1.2-gst-rtsp-server-1.0 gstreamer1.0-plugins-bad gstreamer1.0-plugins-good
    gstreamer1.0-plugins-ugly python3-gi
)
missing=()
for package in "${packages[@]}"; do
    [ "$(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
done
if ((${#missing[@]})); then
    say "installing ${missing[*]}"
    apt-get update -qq || say "some package lists are out of date"
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
fi
command -v go >/dev/null || fail "needs Go on the PATH, to build Kubernetes"
