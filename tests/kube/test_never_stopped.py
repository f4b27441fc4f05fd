"""A serving stream stops only once its replacement serves, or when the user or Kubernetes says."""

import copy
import random

import pytest

from freshframe.kube.objects import labels
from tests.kube.fake_api import refusal
from tests.kube.fake_cluster import FakeCluster

STREAMS = ("gate", "yard", "shed")
NOWHERE = {"nodeSelector": {"name": "none"}}


def pool(**spec):
    return lambda cluster: cluster.api.edit("edgepools", "default", spec=copy.deepcopy(spec))


def stream(**spec):
    return lambda cluster: cluster.api.edit("videostreams", "gate", spec=copy.deepcopy(spec))


def every_node(**patch):
    return lambda cluster: [cluster.api.edit("nodes", name, **patch) for name in "ab"]


def taint(effect):
    return {"taints": [{"key": "pressure", "effect": effect}]}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (pool(nodeBandwidth="30m"), "InvalidPool"),
        (pool(nodeBandwidth="1k", nodeSelector={"name": "b"}), "InsufficientBandwidth"),
        (pool(**NOWHERE), "NoNodes"),
        (lambda cluster: cluster.api.remove("edgepools", "default"), "UnknownPool"),
        (lambda cluster: cluster.api.remove("inferencemodels", "yolox-nano"), "UnknownModel"),
        (
            lambda c: c.api.edit("inferencemodels", "yolox-nano", spec={"strength": -1}),
            "InvalidModel",
        ),
        (stream(pool="mistyped"), "UnknownPool"),
        (stream(pods={"worker": NOWHERE}), "NoAllowedNode"),
        (stream(pods={"worker": {"memory": "1Ti"}}), "InsufficientMemory"),
        (stream(pods={"agent": NOWHERE}), "Scheduled"),
        (every_node(spec={"unschedulable": True}), "Scheduled"),
        (every_node(spec=taint("NoSchedule")), "Scheduled"),
        (every_node(status={"conditions": [{"type": "Ready", "status": "Unknown"}]}), "NoNodes"),
        (every_node(status={"allocatable": {"cpu": "100m"}}), "InsufficientCompute"),
    ],
)
async def test_a_stream_serves_on_and_says_why_it_is_not_planned(change, reason):
    async with FakeCluster() as cluster:
        await cluster.serve("gate")
        pods = set(cluster.pods())
        change(cluster)
        await cluster.run(15)
        await cluster.restart_operator()
        await cluster.run(15)
        assert pods <= cluster.pods().keys()
        assert cluster.reason("gate", "Ready") == "Serving"
        assert cluster.reason("gate", "Scheduled") == reason
        given = cluster.status("gate")["assignment"]
        assert (given["node"], given["cpuLimit"]) == (cluster.serving_node("gate"), "1000m")


async def test_a_no_execute_taint_ends_a_stream_that_has_nowhere_to_go():
    async with FakeCluster() as cluster:
        await cluster.serve("gate")
        every_node(spec=taint("NoExecute"))(cluster)
        await cluster.until(lambda: not cluster.pods())
        assert (cluster.reason("gate", "Ready"), cluster.stopped) == ("NoAllowedNode", [])


@pytest.mark.parametrize(("weight", "serving"), [(1, "gate"), (5, "vault")])
async def test_only_a_higher_weight_takes_a_serving_streams_room(weight, serving):
    async with FakeCluster(nodes="a") as cluster:
        cluster.api.edit("nodes", "a", status={"allocatable": {"cpu": "250m"}})
        await cluster.serve("gate")
        cluster.create("VideoStream", "vault", {"source": {"url": "a.mp4"}, "weight": weight})
        await cluster.run(20)
        assert [name for name in ("gate", "vault") if cluster.serving_node(name)] == [serving]
        assert len(cluster.pods()) == 2


async def test_an_agent_is_kept_while_its_replacements_node_is_silent():
    async with FakeCluster() as cluster:
        await cluster.serve("gate")
        [(old, pod)] = cluster.pods("gate", "agent").items()
        [other] = {"a", "b"} - {pod["spec"]["nodeName"]}
        cluster.without_image.add(other)
        stream(pods={"agent": {"nodeSelector": {"name": other}}})(cluster)
        cluster.hidden.add(other)
        await cluster.until(lambda: other in cluster.runtime.detector.silent)
        cluster.without_image.clear()
        await cluster.run(10)
        assert old in cluster.pods()
        cluster.hidden.clear()
        await cluster.until(lambda: old not in cluster.pods())


def disturb(cluster, chance):
    """One thing that a user or the cluster might do, and often the undoing of an earlier one."""
    api, one_of = cluster.api, chance.choice
    name, node = one_of(STREAMS), one_of("abc")
    pods = {
        one_of(["worker", "agent"]): one_of(
            [
                None,
                None,
                NOWHERE,
                {"nodeSelector": {"name": node}},
                {"labels": {"n": str(chance.random())}},
                {"memory": one_of(["200Mi", "1Ti", "0"])},
            ]
        )
    }
    edits = [
        ("videostreams", name, {"spec": {"pods": pods}}),
        (
            "videostreams",
            name,
            {"spec": {"source": {"url": f"rtsp://camera.example/{chance.random()}"}}},
        ),
        ("videostreams", name, {"spec": {"models": one_of([None, None, ["mistyped"]])}}),
        ("videostreams", name, {"spec": {"pool": one_of([None, None, "mistyped"])}}),
        ("edgepools", "default", {"spec": {"pods": pods}}),
        ("edgepools", "default", {"spec": {"nodeBandwidth": one_of(["30M", "30M", "30m", "1k"])}}),
        ("inferencemodels", "yolox-nano", {"spec": {"strength": one_of([1, 2, -1])}}),
        ("nodes", node, {"spec": {"unschedulable": one_of([True, False])}}),
        (
            "nodes",
            node,
            {"spec": one_of([taint("NoSchedule"), taint("NoExecute"), {"taints": None}])},
        ),
        (
            "nodes",
            node,
            {"metadata": {"annotations": {labels.NODE_BANDWIDTH: one_of(["50k", None])}}},
        ),
        ("nodes", node, {"status": {"allocatable": {"cpu": one_of(["1", "1", "200m"])}}}),
    ]
    if chance.random() < 0.8:
        plural, which, patch = one_of(edits)
        api.edit(plural, which, **copy.deepcopy(patch))
    else:
        one_of([cluster.hidden, cluster.without_image, cluster.cut]).symmetric_difference_update(
            node
        )


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(s, marks=pytest.mark.slow) for s in range(6, 30))]
)
async def test_no_run_of_edits_taints_cordons_and_api_errors_stops_a_stream(seed):
    chance = random.Random(seed)

    def admit(pod):
        if chance.random() < 0.1:
            raise refusal(403, "exceeded quota")

    async with FakeCluster(nodes="abc") as cluster:
        api = cluster.api
        cluster.agent_millis = dict.fromkeys(STREAMS, 250) if seed % 2 else {}
        await cluster.serve(*STREAMS)
        measured = cluster.agent_millis
        await cluster.until(
            lambda: not any(cluster.status(n)["agent"]["onTrial"] for n in measured)
        )
        sound = copy.deepcopy(
            {p: api.objects[p] for p in ("nodes", "edgepools", "videostreams", "inferencemodels")}
        )
        api.next_error = lambda: chance.choice(
            [None] * 20 + ["refused", "unreachable", "unanswered"]
        )
        api.admit = admit
        for _ in range(40):
            disturb(cluster, chance)
            api.watches_paused = chance.random() < 0.15
            api.wake_watches()
            if chance.random() < 0.1:
                await cluster.restart_operator()
            await cluster.run(chance.choice([1, 1, 2, 4, 12]))
            assert cluster.stopped == []

        api.next_error, api.admit, api.watches_paused = (lambda: None), (lambda pod: None), False
        cluster.hidden, cluster.without_image, cluster.cut = set(), set(), set()
        for plural, items in sound.items():
            for name, item in items.items():
                item["metadata"]["generation"] = (
                    api.objects[plural][name]["metadata"].get("generation", 0) + 1
                )
                api.put(plural, item)
        await cluster.until(
            lambda: all(map(cluster.serving_node, STREAMS)) and len(cluster.pods()) == 6
        )
        assert cluster.stopped == []
