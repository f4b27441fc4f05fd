#!/usr/bin/env bash
# Runs the cluster tests on a new cluster, and leaves nothing running. Arguments go to pytest:
# `-m timed` selects the tests with limits on time, which are otherwise left out.
export FRESHFRAME_CLUSTER=${FRESHFRAME_CLUSTER:-test-$$}
source "$(dirname "$0")/common.sh"

[ ! -e "$state/pids" ] || fail "is already up; name another in FRESHFRAME_CLUSTER"
trap '"$here/down.sh"' EXIT
trap 'exit 1' INT TERM HUP
"$here/up.sh"
cd "$checkout"
"$here/enter.sh" .venv/bin/python -m pytest -m "cluster and not timed" tests/cluster "$@" ||
    fail "the tests failed; the cluster's logs are in $state/logs"
"$here/down.sh"
rm -r "$state"
