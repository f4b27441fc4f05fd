#!/usr/bin/env bash
# Builds the project's two Dockerfiles with no registry, into archives for load-images.sh.
# The base image comes from Debian's packages, and pip finds its wheels in a mounted folder.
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

download_wheels() { # with Debian's Python, which is the base image's too
    local pins=("$checkout"/requirements/{build,operator,inference}.txt) stamp
    stamp=$wheels/.$(cat "${pins[@]}" | sha256sum | cut -c1-12)
    [ ! -f "$stamp" ] || return 0
    say "downloading wheels"
    for file in "${pins[@]}"; do
        /usr/bin/python3 -m pip download --quiet --no-deps --only-binary :all: --dest "$wheels" -r "$file"
    done
    touch "$stamp"
}

save() { # NAME
    rm -f "$archives/$1.tar"
    buildah push --quiet "localhost/$1:test" "docker-archive:$archives/$1.tar:localhost/$1:test"
}

build() { # NAME DOCKERFILE
    buildah bud --quiet --layers --isolation chroot --pull-never --volume "$wheels:/wheels:ro" \
        --build-arg "BASE=$base" --tag "localhost/$1:test" --file "$checkout/$2" "$checkout" >/dev/null
    save "$1"
}

build_sandbox() {
    local container
    container=$(buildah from scratch)
    buildah copy --quiet "$container" "$(programs)/pause" /pause
    buildah config --entrypoint '["/pause"]' --user 65535 "$container"
    buildah commit --quiet --rm --timestamp 0 "$container" "$sandbox_image" >/dev/null
    save pause
}

mkdir -p "$archives" "$wheels"
exec 9>"$cache/images.lock" >&2
flock 9
buildah inspect --type image "$base" >/dev/null 2>&1 || build_base
download_wheels
# Old builds slow the search of the layer cache.
(($(buildah images --all --quiet | wc -l) < 60)) || buildah rmi --prune >/dev/null
say "building the images"
build freshframe-operator Dockerfile &
operator_build=$!
build freshframe-inference inference-image/Dockerfile
wait $operator_build
build_sandbox
