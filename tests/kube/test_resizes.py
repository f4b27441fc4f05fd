"""Resizes under LimitRanges, and on kubelets that enforce no limits."""

import pytest

from freshframe.kube.objects.pods import read_pod
from freshframe.kube.objects.quantities import amount
from tests.kube.fake_api import refusal
from tests.kube.fake_cluster import FakeCluster


def limit_range(cluster, **bounds):
    metadata, limits = {"name": "range", "namespace": "site"}, [{"type": "Container"} | bounds]
    cluster.api.put("limitranges", {"metadata": metadata, "spec": {"limits": limits}})


async def test_an_agent_that_has_outgrown_the_default_limit_gets_a_new_pod():
    def admit(pod):
        resources = pod["spec"]["containers"][0]["resources"]
        limit = resources["limits"].setdefault("cpu", "100m")
        if amount(resources["requests"]["cpu"], 1000) > amount(limit, 1000):
            raise refusal(422, "must be less than or equal to cpu limit")

    async with FakeCluster() as cluster:
        limit_range(cluster, default={"cpu": "100m"})
        cluster.api.admit, cluster.agent_millis["gate"] = admit, 300
        await cluster.serve("gate")
        await cluster.run(40)
        [(name, agent)] = cluster.pods("gate", "agent").items()
        assert read_pod(agent).cpu.request_millis >= 300
        cluster.api.edit("pods", name, metadata={"deletionTimestamp": "now"})
        await cluster.until(lambda: name not in cluster.pods() and cluster.serving_node("gate"), 10)


@pytest.mark.parametrize("mode", ["Watch", "FrameByFrame"])
@pytest.mark.parametrize(
    "bounds",
    [
        {"maxLimitRequestRatio": {"memory": "1"}},
        {"maxLimitRequestRatio": {"memory": "1", "cpu": "1"}},
        {"maxLimitRequestRatio": {"memory": "1"}, "max": {"cpu": "200m"}},
        {"min": {"memory": "1Gi"}, "max": {"memory": "1Gi", "cpu": "400m"}},
    ],
)
async def test_no_resize_changes_a_pods_class(bounds, mode):
    def admit(pod):
        resources = pod["spec"]["containers"][0]["resources"]
        guaranteed = resources["requests"] == resources["limits"]
        assert classes.setdefault(pod["metadata"]["name"], guaranteed) == guaranteed

    async with FakeCluster(nodes="a") as cluster:
        classes, cluster.api.admit = {}, admit
        limit_range(cluster, **bounds)
        await cluster.serve("gate", mode=mode)
        for slowness, agent_millis in ((30, 300), (0.2, 20)):
            cluster.slowness["a"], cluster.agent_millis["gate"] = slowness, agent_millis
            await cluster.run(25)
            assert cluster.reason("gate", "ResourcesApplied") == "Applied"
        assert ("PATCH", "pods", "resize") in cluster.api.writes


async def test_a_kubelet_that_enforces_no_limits_applies_shares_and_is_not_taken_for_lost():
    async with FakeCluster() as cluster:
        cluster.enforces_limits = False
        await cluster.serve("gate", mode="FrameByFrame")
        await cluster.run(17)
        [worker] = map(read_pod, cluster.pods("gate", "worker").values())
        assert worker.cpu != worker.cpu_in_force
        assert cluster.reason("gate", "ResourcesApplied") == "Applied"
        cluster.hidden = {"a", "b"}
        for _ in range(20):
            await cluster.run(1)
            assert not cluster.runtime.detector.lost
