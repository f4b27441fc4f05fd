#!/usr/bin/env bash
# Builds the project's two Dockerfiles with no registry, into archives for load-images.sh. They get
# the names that the chart asks for. So do the releases', which the tests of an upgrade need.
# The base image comes from Debian's packages, and pip finds its wheels in a mounted folder.
# FRESHFRAME_TEST_ACCELERATOR=openvino adds that image, with the suffix -openvino on its name.
source "$(dirname "$0")/common.sh"

archives=$cache/archives
wheels=$cache/wheels
release=$(source /etc/os-release && echo "$VERSION_CODENAME")
base=localhost/freshframe-base:$release

buildah() { command buildah --root "$cache/buildah" --runroot /run/freshframe-buildah "$@"; }

build_base() {
    local sources=/etc/apt/sources.list.d/debian.sources container
    [ -f $sources ] || sources=/etc/apt/sources.list
    say "building the base image"
    mmdebstrap --quiet --variant=apt --include=python3-venv,python-is-python3,ca-certificates \
        --customize-hook='printf "[global]\nno-index = true\nfind-links = /wheels\n" >"$1/etc/pip.conf"' \
        "$release" "$cache/base.tar" $sources
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$cache/base.tar" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet --rm "$container" "$base"
    rm "$cache/base.tar"
}

download_wheels() { # PINS...: with Debian's Python, which is the base image's too
    local pins=("$@") stamp
    stamp=$wheels/.$(cat "${pins[@]}" | sha256sum | cut -c1-12)
    [ ! -f "$stamp" ] || return 0
    say "downloading wheels"
    for file in "${pins[@]}"; do
        /usr/bin/python3 -m pip download --quiet --no-deps --only-binary :all: --dest "$wheels" -r "$file"
    done
    touch "$stamp"
}

save() { # NAME ARCHIVE NAME_ON_A_NODE
    rm -f "$archives/$2.tar"
    buildah push --quiet "$1" "docker-archive:$archives/$2.tar:$3"
}

build() { # CHECKOUT NAME DOCKERFILE [OPTION...]
    local version
    version=$(sed -n 's/^appVersion: "\?\([^"]*\)"\?$/\1/p' "$1/helm/freshframe/Chart.yaml")
    buildah bud --quiet --layers --isolation chroot --pull-never --volume "$wheels:/wheels:ro" \
        --build-arg "BASE=$base" "${@:4}" --tag "localhost/$2:$version" --file "$1/$3" "$1" >/dev/null
    save "localhost/$2:$version" "$2-$version" "$2:$version"
}

build_both() { # CHECKOUT
    download_wheels "$1"/requirements/{build,operator,inference}.txt
    build "$1" freshframe-operator Dockerfile &
    local operator_build=$!
    build "$1" freshframe-inference inference-image/Dockerfile
    wait $operator_build
}

build_accelerated() { # ACCELERATOR
    download_wheels "$checkout/requirements/$1.txt"
    build "$checkout" "freshframe-inference-$1" inference-image/Dockerfile --build-arg "ACCELERATOR=$1"
}

build_release() { # COMMIT
    local commit=$1 files
    [ ! -f "$archives/.$commit" ] || return 0
    git -C "$checkout" cat-file -e "$commit" 2>/dev/null || return 0 # its tests then say so
    say "building the images of release $commit"
    files=$(mktemp -d)
    git -C "$checkout" archive "$commit" | tar -x -C "$files"
    build_both "$files"
    rm -r "$files"
    touch "$archives/.$commit"
}

build_sandbox() {
    local container
    container=$(buildah from scratch)
    buildah copy --quiet "$container" "$(programs)/pause" /pause
    buildah config --entrypoint '["/pause"]' --user 65535 "$container"
    buildah commit --quiet --rm --timestamp 0 "$container" "$sandbox_image" >/dev/null
    save "$sandbox_image" pause "$sandbox_image"
}

mkdir -p "$archives" "$wheels"
exec 9>"$cache/images.lock" >&2
flock 9
buildah inspect --type image "$base" >/dev/null 2>&1 || build_base
# Old builds slow the search of the layer cache.
(($(buildah images --all --quiet | wc -l) < 60)) || buildah rmi --prune >/dev/null
say "building the images"
build_both "$checkout"
rm -f "$archives"/freshframe-inference-[a-z]*.tar # or every later cluster would load them
[ -z "${FRESHFRAME_TEST_ACCELERATOR:-}" ] || build_accelerated "$FRESHFRAME_TEST_ACCELERATOR"
for commit in $(sed -n 's/^\(COMMIT\|LATEST\) = "\(.*\)"$/\2/p' "$checkout/testbed/release.py"); do
    build_release "$commit"
done
build_sandbox
