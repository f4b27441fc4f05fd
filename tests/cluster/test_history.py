"""Events on a cluster: who may read them, and what an operator's outage does to them."""

import json
import subprocess

import httpx
import pytest

from freshframe.kube.objects.labels import COMPONENT
from testbed import needs
from tests.cluster.harness import eventually
from tests.cluster.harness.cluster import CHART, NAMESPACE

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


@pytest.fixture
def default_storage(site, tmp_path):
    """A default StorageClass, with its one volume made beforehand."""
    cluster = site.cluster
    cluster.needs_own_machines()
    tmp_path.chmod(0o777)
    marked = {"storageclass.kubernetes.io/is-default-class": "true"}
    storage = {"apiVersion": "storage.k8s.io/v1", "kind": "StorageClass"}
    storage |= {"metadata": {"name": "disk", "annotations": marked}, "provisioner": "example.com/a"}
    volume = {"storageClassName": "disk", "accessModes": ["ReadWriteOnce"]}
    volume |= {"capacity": {"storage": "2Gi"}, "hostPath": {"path": str(tmp_path)}}
    cluster.apply(storage, site.manifest("PersistentVolume", "history", spec=volume))
    yield
    cluster.kubectl("delete", "storageclass", "disk")
    notes = cluster.install("--set=history.persistence.enabled=false", "--force-conflicts")
    cluster.kubectl("-n", NAMESPACE, "delete", "pvc", "freshframe-history")
    assert "has no volume" in notes


@pytest.mark.usefixtures("default_storage")
def test_by_default_the_history_outlasts_an_upgrade_and_a_standby_still_takes_over(site):
    def stored():
        url, token = cluster.dashboard()
        options = {"headers": {"X-FreshFrame-Token": token}, "trust_env": False, "timeout": 2}
        answer = httpx.get(f"{url}/api/v1/events?limit=500&stream={site.namespace}/gate", **options)
        return {event["id"] for event in answer.json()["events"]}

    def await_leader(component):
        eventually(lambda: cluster.operator()["metadata"]["labels"][COMPONENT] == component)
        cluster.await_operators()

    def scale(replicas):
        cluster.kubectl("-n", NAMESPACE, "scale", "deployment/freshframe", f"--replicas={replicas}")

    cluster = site.cluster
    assert "has no volume" not in cluster.install()
    await_leader("operator")
    assert len({pod["spec"]["nodeName"] for pod in cluster.pods(NAMESPACE)}) == 2
    gate = site.stream("gate")
    before = eventually(stored)

    scale(0)
    await_leader("standby")
    worker = gate.worker()["metadata"]["name"]
    site.kubectl("delete", "pod", worker, "--grace-period=1")
    eventually(lambda: gate.worker()["metadata"]["name"] != worker)
    site.kubectl("delete", "videostream", "gate")  # so that no worker holds its events
    eventually(lambda: not site.pods())

    old = {pod["metadata"]["uid"] for pod in cluster.pods(NAMESPACE)}
    cluster.install("--set=logLevel=WARNING", "--force-conflicts")
    await_leader("operator")
    assert not old & {pod["metadata"]["uid"] for pod in cluster.pods(NAMESPACE)}
    assert len({pod["spec"]["nodeName"] for pod in cluster.pods(NAMESPACE)}) == 2
    eventually(lambda: before <= stored())

    # Helm 3's way of waiting, with one replica.
    values = "--set=operator.replicas=1,images.tag=missing,images.pullPolicy=Never"
    command = ["upgrade", "freshframe", CHART, "-n", NAMESPACE, "--wait=legacy", "--timeout=8s"]
    failed = cluster.run("helm", *command, values, check=False)
    assert failed.returncode == 1 and "deadline exceeded" in failed.stderr
