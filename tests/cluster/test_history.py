"""Events on a cluster: who may read them, and what an operator's outage does to them."""

import json
import subprocess

import httpx
import pytest

from testbed import needs
from tests.cluster.harness import eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def test_events_outlast_the_operator_and_need_its_token(site):
    def listed():
        """As a user with only a kubeconfig: by the API server's proxy, with the Secret's token."""
        command = [*needs.FRESHFRAME, "events", "--kubeconfig", site.cluster.kubeconfig]
        command += ["-n", site.namespace, "--limit=2000", "-o=json"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def newest_at_the_worker():
        return gate.read("/v1/events/page?limit=1000")["events"][-1]["sequence"]

    gate = site.stream("gate")
    gate.await_ready()
    pictured = eventually(lambda: [each for each in listed() if "picture" in each], interval=2)

    url, token = site.cluster.dashboard()
    picture = f"streams/{site.namespace}/gate/objects/{pictured[0]['object']['id']}/picture"
    with httpx.Client(base_url=f"{url}/api/v1/", timeout=20, trust_env=False) as api:
        for path in ("events", "events/live", "events/summary", picture):
            for headers in ({}, {"Authorization": f"Bearer {gate.token('read')}"}):
                assert api.get(path, headers=headers).status_code == 401
        assert api.get(picture, headers={"X-FreshFrame-Token": token}).content[:2] == b"\xff\xd8"

    with site.cluster.without_operator():
        before = newest_at_the_worker()
        eventually(lambda: newest_at_the_worker() > before + 2, interval=1)
        last = newest_at_the_worker()
    everything = set(range(1, last + 1))
    eventually(lambda: everything <= {each["sequence"] for each in listed()}, interval=2)
