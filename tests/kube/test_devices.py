"""A device with one unit for each camera: upgrades, edits, and the device's own faults."""

import random

import pytest

from freshframe.kube.objects.quantities import amount
from tests.kube.fake_cluster import FakeCluster

GPU = "example.com/gpu"
NAMES = ("gate", "yard", "shed")


def with_units(**units):
    accelerator = {"provider": "CUDAExecutionProvider", "resource": GPU, "image": "old"}
    cluster = FakeCluster(nodes=units, accelerator=accelerator)
    for node, count in units.items():
        advertise(cluster, node, count)
    return cluster


def advertise(cluster, node, count):
    cluster.api.edit("nodes", node, status={"allocatable": {GPU: str(count)}})


def upgrade(cluster, image):
    cluster.api.edit("edgepools", "default", spec={"accelerator": {"image": image}})


def images(cluster):
    return [pod["spec"]["containers"][0]["image"] for pod in cluster.pods(None, "worker").values()]


def down(cluster):
    return [name for name in NAMES if not cluster.serving_node(name)]


def classes(cluster, name):
    workers = (p for p in cluster.processes.values() if p.stream == name and p.assignment)
    return [worker.assignment.stream.interest.classes for worker in workers]


@pytest.mark.parametrize(("units", "stops"), [({"a": 3}, 3), ({"a": 2, "b": 1}, 3), ({"a": 4}, 0)])
@pytest.mark.parametrize("restart_at", [None, 2, 5])
async def test_an_upgrade_ends_with_one_stream_down_at_a_time(units, stops, restart_at):
    async with with_units(**units) as cluster:
        await cluster.serve(*NAMES)
        upgrade(cluster, "new")
        seconds_down = 0
        for second in range(40):
            if second == restart_at:
                await cluster.restart_operator()
            await cluster.run(1)
            assert len(down(cluster)) <= 1
            seconds_down += len(down(cluster))
        assert images(cluster) == ["new"] * 3 and not down(cluster)
        assert len(cluster.stopped) == stops and seconds_down <= 6 * stops


@pytest.mark.parametrize(("units", "stops"), [(3, 1), (6, 0)])
async def test_a_bad_image_stops_one_stream_at_most_and_edits_reach_the_rest(units, stops):
    async with with_units(a=units) as cluster:
        await cluster.serve(*NAMES)
        upgrade(cluster, "missing")
        await cluster.run(60)
        assert len(down(cluster)) == len(cluster.stopped) == stops
        serving = [name for name in NAMES if name not in down(cluster)]
        for name in serving:
            cluster.api.edit("videostreams", name, spec={"classes": ["dog"]})
            if stops:
                waits = cluster.condition(name, "ResourcesApplied")
                assert waits["reason"] == "AwaitingDevice" and down(cluster)[0] in waits["message"]
        await cluster.until(lambda: all(classes(cluster, n) == [("dog",)] for n in serving), 3)

        upgrade(cluster, "new")
        await cluster.until(lambda: images(cluster) == ["new"] * 3 and not down(cluster))


@pytest.mark.parametrize("seed", range(4))
async def test_an_upgrade_ends_though_writes_fail_or_go_unanswered(seed):
    chance = random.Random(seed)
    async with with_units(a=3) as cluster:
        await cluster.serve(*NAMES)
        upgrade(cluster, "new")
        errors = [None, None, None, "refused", "unreachable", "unanswered"]
        cluster.api.next_error = lambda: chance.choice(errors)
        await cluster.run(30)
        cluster.api.next_error = lambda: None
        await cluster.until(lambda: images(cluster) == ["new"] * 3 and not down(cluster))


async def test_two_streams_change_places_on_full_nodes():
    def on(node):
        return {"worker": {"nodeSelector": {"name": node}}}

    async with with_units(a=1, b=1) as cluster:
        await cluster.serve("gate", pods=on("a"))
        await cluster.serve("yard", pods=on("b"))
        cluster.api.edit("videostreams", "gate", spec={"pods": on("b")})
        cluster.api.edit("videostreams", "yard", spec={"pods": on("a")})
        await cluster.until(lambda: [*map(cluster.serving_node, ("gate", "yard"))] == ["b", "a"])
        assert len(cluster.stopped) == 1


async def test_a_worker_that_loses_its_device_is_replaced_and_none_is_ever_resized():
    def check(pod):
        assert pod["metadata"]["name"] not in cluster.pods(None, "worker")

    async with with_units(a=3) as cluster:
        cluster.api.admit = check
        await cluster.serve(*NAMES)
        workers, [lost] = set(cluster.pods(None, "worker")), cluster.pods("yard", "worker")
        cluster.without_device.add(lost)
        await cluster.until(lambda: lost not in cluster.pods() and not down(cluster), 30)
        cluster.hidden.add("a")  # at which the failure detector would resize a worker
        await cluster.run(10)
        assert workers - set(cluster.pods()) == {lost}
        for pod in cluster.pods(None, "worker").values():
            requests = pod["spec"]["containers"][0]["resources"]["requests"]
            assert requests["cpu"] == "100m" and amount(requests["memory"]) >= 2**30


@pytest.mark.parametrize("upgrading", [False, True])
async def test_a_node_that_offers_no_unit_for_a_while_keeps_its_streams(upgrading):
    async with with_units(a=3, b=0 if upgrading else 3) as cluster:
        await cluster.serve(*NAMES)
        await cluster.run(20)
        pods = set(cluster.pods())
        advertise(cluster, "a", 0)
        if upgrading:
            upgrade(cluster, "new")
        await cluster.run(25)
        assert set(cluster.pods()) == pods
        assert {cluster.reason(name, "Scheduled") for name in NAMES} == {"Scheduled"}
