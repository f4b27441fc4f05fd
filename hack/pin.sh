#!/usr/bin/env bash
# Rewrites requirements/*.txt from pyproject.toml. Needs uv. Pass --upgrade for newer versions.
set -euo pipefail
cd "$(dirname "$0")/.."
pin() { "${UV:-uv}" pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate "$@"; }
pin "$@" pyproject.toml --group dev -o requirements/dev.txt
pin "$@" pyproject.toml --group build -c requirements/dev.txt -o requirements/run.txt
for group in build operator inference; do
    pin "$@" --group "$group" -c requirements/dev.txt -o "requirements/$group.txt"
done
for group in openvino cuda; do # for the images alone, so not for every platform
    "${UV:-uv}" pip compile --quiet --python-platform x86_64-manylinux_2_36 --python-version 3.11 \
        --no-header --no-annotate "$@" --group "$group" -c requirements/dev.txt -o "requirements/$group.txt"
done
pin "$@" pyproject.toml --extra torch -c requirements/dev.txt -o requirements/torch.txt
