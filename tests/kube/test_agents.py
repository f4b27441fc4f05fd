"""Agents in the plan, on nodes that each leave 900m to streams."""

import pytest

from freshframe.control.planning.admission import TRIAL_SECONDS
from freshframe.kube.objects.pods import read_pod
from freshframe.kube.objects.quantities import amount
from tests.kube.fake_cluster import FakeCluster

TRIAL = int(TRIAL_SECONDS) + 12


def add(cluster, name, millis, **spec):
    cluster.agent_millis[name] = millis
    source = {"source": {"url": "rtsp://camera.example/"}, "resolutions": [256, 640]}
    cluster.create("VideoStream", name, source | spec)


async def settle(cluster, *names):
    def is_settled(name):
        agent = cluster.status(name).get("agent", {"onTrial": True})
        return not agent["onTrial"] or (waits(cluster, name) and not cluster.pods(name))

    await cluster.until(lambda: all(map(is_settled, names)), 4 * TRIAL)
    await cluster.run(3)


def waits(cluster, name):
    return cluster.condition(name, "Scheduled").get("status") == "False"


def agent(cluster, name):
    [pod] = cluster.pods(name, "agent").values()
    return read_pod(pod)


def on(node):
    return {"nodeSelector": {"name": node}}


async def test_a_request_follows_in_place_but_not_noise_nor_below_what_the_user_asks():
    async with FakeCluster() as cluster:
        add(cluster, "gate", 300)
        add(cluster, "yard", 20, pods={"agent": {"cpu": "120m"}})
        await settle(cluster, "gate", "yard")
        agents = set(cluster.pods(component="agent"))
        for used, requested in ((320, 300), (30, 30), (410, 410)):
            cluster.agent_millis["gate"] = used
            await cluster.run(17)
            assert agent(cluster, "gate").cpu.request_millis == pytest.approx(requested, rel=0.12)
            assert agent(cluster, "gate").cpu.limit_millis == 0
            assert used != 320 or cluster.status("gate")["agent"]["cpu"] == "300m"
        assert agent(cluster, "yard").cpu.request_millis == 120
        assert set(cluster.pods(component="agent")) == agents


async def test_cameras_that_come_at_once_and_starve_each_other_fill_the_nodes_and_no_more():
    names = "stuvwxy"
    async with FakeCluster() as cluster:
        for name in names:
            add(cluster, name, 380)
        await settle(cluster, *names)
        served = [name for name in names if cluster.serving_node(name)]
        assert sorted(agent(cluster, name).node for name in served) == list("aabb")
        for name in set(names) - set(served):
            assert cluster.reason(name, "Ready") in ("InsufficientCompute", "TooManyStreams")

        agents = set(cluster.pods(component="agent"))
        await cluster.restart_operator()
        await cluster.run(12)
        assert set(cluster.pods(component="agent")) == agents


async def test_a_camera_that_does_not_fit_waits_with_its_cost_until_there_is_room():
    async with FakeCluster(nodes="a") as cluster:
        add(cluster, "gate", 500)
        await settle(cluster, "gate")
        pods = set(cluster.pods())
        add(cluster, "yard", 400)
        await settle(cluster, "yard")
        assert cluster.condition("yard", "Scheduled")["message"] == (
            "no node has the CPU to give its agent 400m, with a tenth to spare, and its worker "
            "50m: the nearest, a, had 350m left beside the other streams"
        )
        assert set(cluster.pods()) == pods
        assert cluster.api.objects["edgepools"]["default"]["status"]["waiting"] == 1

        # Neither the one that waits nor a guess from the others keeps a cheap camera out.
        add(cluster, "shed", 60)
        await settle(cluster, "shed")
        assert cluster.serving_node("shed") and waits(cluster, "yard")

        cluster.agent_millis["gate"] = 50  # on its substream
        await cluster.until(lambda: cluster.serving_node("yard"), 20)


async def test_an_edit_gives_a_waiting_camera_a_new_trial_and_a_higher_weight_its_room():
    async with FakeCluster(nodes="a") as cluster:
        for name, millis in (("gate", 500), ("shed", 60), ("yard", 400)):
            add(cluster, name, millis, weight=2 if name == "shed" else 1)
            await settle(cluster, name)
        cluster.api.edit("videostreams", "yard", spec={"weight": 5})
        await cluster.until(lambda: waits(cluster, "gate"))
        await settle(cluster, "gate", "yard")
        assert [bool(cluster.serving_node(n)) for n in ("gate", "shed", "yard")] == [0, 1, 1]


@pytest.mark.parametrize("hindrance", [None, "selector", "scheduler"])
async def test_an_agent_that_outgrows_its_node_moves_if_it_can_and_is_never_stopped(hindrance):
    async with FakeCluster() as cluster:
        cluster.api.edit("nodes", "b", spec={"unschedulable": True})
        for name in ("gate", "yard"):
            add(cluster, name, 60, pods={"agent": on("a")} if hindrance == "selector" else {})
        await settle(cluster, "gate", "yard")
        cluster.api.edit("nodes", "b", spec={"unschedulable": False})
        cluster.barred = {("agent", "b")} if hindrance == "scheduler" else set()
        cluster.agent_millis = {"gate": 490, "yard": 490}
        await cluster.run(55 if hindrance == "scheduler" else 20)
        agents = set(cluster.pods(component="agent"))
        await cluster.run(10)
        assert set(cluster.pods(component="agent")) == agents
        nodes = sorted(agent(cluster, name).node for name in ("gate", "yard"))
        assert nodes == (["a", "a"] if hindrance else ["a", "b"])
        assert cluster.reason("gate", "Scheduled") == (
            "NodeOverloaded" if hindrance else "Scheduled"
        )
        assert cluster.stopped == []


async def test_the_cameras_of_a_lost_node_wait_where_they_would_overload_the_other():
    async with FakeCluster() as cluster:
        for name in ("gate", "yard"):
            add(cluster, name, 600)
            await settle(cluster, name)
        cluster.cut.add(agent(cluster, "gate").node)
        await cluster.until(lambda: cluster.reason("gate", "Scheduled") == "InsufficientCompute")
        assert cluster.reason("yard", "Scheduled") == "Scheduled"
        cluster.cut.clear()
        await cluster.until(lambda: cluster.serving_node("gate"))


async def test_a_stream_that_waits_for_memory_keeps_no_cpu_from_the_next():
    async with FakeCluster(nodes="a") as cluster:
        add(cluster, "greedy", 0, pods={"agent": {"cpu": "800m"}, "worker": {"memory": "1Ti"}})
        add(cluster, "gate", 300)
        add(cluster, "yard", 300)
        await cluster.until(lambda: cluster.serving_node("gate") and cluster.serving_node("yard"))
        assert waits(cluster, "greedy")


async def test_a_worker_goes_beside_its_agent_where_it_needs_no_bandwidth():
    async with FakeCluster(nodeBandwidth="100k") as cluster:
        await cluster.serve("gate", pods={"agent": on("b")})
        await cluster.run(12)
        assert cluster.serving_node("gate") == "b"
        assert amount(cluster.status("gate")["assignment"]["bandwidth"]) > 1e6
        use = cluster.api.objects["edgepools"]["default"]["status"]["nodes"][1]
        assert (use["bandwidthBps"], use["agentCpuMillis"]) == (0, 50)
