"""Memory requests follow what is measured, in place, and limits never fall."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe.control.learned.memory_use import MemoryUse
from freshframe.kube.objects.pods import read_pod
from tests.kube.fake_cluster import FakeCluster
from tests.kube.objects import node

MIB = 2**20


def sizes(cluster, name):
    """The worker's request and limit, and then the agent's, in MiB."""
    pods = (pod for part in ("worker", "agent") for pod in cluster.pods(name, part).values())
    return [(p.memory_bytes / MIB, p.memory_limit_bytes / MIB) for p in map(read_pod, pods)]


async def test_requests_settle_in_place_and_stay_through_a_restart():
    async with FakeCluster() as cluster:
        cluster.mebibytes["gate"] = 90, 50
        await cluster.serve("gate", "older")
        pods = set(cluster.pods())
        await cluster.run(60)
        assert sizes(cluster, "gate") == [(120, 1024), (64, 512)]
        assert sizes(cluster, "older") == [(256, 1024), (128, 512)], "it reports no memory"
        assert cluster.status("gate")["memory"] == {"worker": "120Mi", "agent": "64Mi"}

        cluster.mebibytes["gate"] = 100, 45
        await cluster.restart_operator()
        await cluster.run(60)
        assert sizes(cluster, "gate") == [(120, 1024), (64, 512)]

        cluster.mebibytes["gate"] = 600, 45
        await cluster.run(400)
        [(request, limit), _] = sizes(cluster, "gate")
        assert 600 <= request <= 760 and limit == 4 * request
        cluster.mebibytes["gate"] = 90, 45
        await cluster.run(400)
        [(request, later_limit), _] = sizes(cluster, "gate")
        assert request <= 144 and later_limit == limit
        assert set(cluster.pods()) == pods


async def test_a_given_request_is_the_least():
    async with FakeCluster() as cluster:
        cluster.mebibytes["gate"] = 90, 50
        await cluster.serve(
            "gate", pods={"worker": {"memory": "200Mi"}, "agent": {"memory": "32Mi"}}
        )
        await cluster.run(60)
        assert sizes(cluster, "gate") == [(200, 800), (64, 256)]


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ({"min": {"memory": "100Mi"}}, [(120, 1024), (100, 512)]),
        ({"max": {"memory": "300Mi"}}, [(120, 300), (64, 300)]),
        ({"maxLimitRequestRatio": {"memory": "2"}}, [(256, 512), (128, 256)]),
    ],
)
async def test_a_limit_range_is_kept_without_lowering_a_limit(bounds, expected):
    async with FakeCluster() as cluster:
        metadata, limits = {"name": "range", "namespace": "site"}, [{"type": "Container"} | bounds]
        cluster.api.put("limitranges", {"metadata": metadata, "spec": {"limits": limits}})
        cluster.mebibytes["gate"] = 90, 50
        await cluster.serve("gate")
        await cluster.run(60)
        assert sizes(cluster, "gate") == expected


async def test_waiting_cameras_get_the_room_that_settled_ones_give_back():
    names = [f"camera-{number}" for number in range(9)]
    async with FakeCluster(nodes=()) as cluster:
        cluster.api.put("nodes", node("a", memory="1500Mi"))
        for name in names:
            cluster.mebibytes[name] = 90, 50
            cluster.create("VideoStream", name, {"source": {"url": "rtsp://camera.example/"}})
        served = []
        for _ in range(200):
            await cluster.run(1)
            served.append(sum(cluster.reason(name, "Ready") == "Serving" for name in names))
            requested = sum(read_pod(pod).memory_bytes for pod in cluster.pods().values())
            assert requested <= (1500 - 256) * MIB
        assert served == sorted(served) and (served[10], served[-1]) == (3, 5)
        assert not cluster.stopped


@given(st.lists(st.integers(20 * MIB, 2000 * MIB), min_size=5, max_size=50))
def test_what_is_planned_covers_the_mean_and_is_not_far_above(samples):
    use = MemoryUse()
    for held in samples:
        use = use.after(held, 5)
    assert use.mean_bytes <= use.planned_bytes <= 1.6 * use.mean_bytes + 8 * MIB
