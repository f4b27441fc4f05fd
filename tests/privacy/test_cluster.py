"""Suspension, masks and presets under the real controller and `KubeRuntime`."""

from tests.kube.fake_cluster import FakeCluster

MASKS = [{"name": "window", "polygon": [[0, 0], [50, 0], [50, 50]]}]


def edit(cluster, name, **spec):
    cluster.api.edit("videostreams", name, spec=spec)


def told(cluster, name):
    """What its workers have been told of it."""
    workers = [p for p in cluster.processes.values() if p.stream == name and p.assignment]
    return [worker.assignment for worker in workers]


async def test_a_suspended_stream_frees_its_share_and_keeps_what_it_has_learned():
    async with FakeCluster() as cluster:
        await cluster.serve("gate", "yard")
        cluster.api.edit("videostreams", "gate", metadata={"labels": {"site": "a"}})
        cluster.create("AlertRule", "night", {"streamSelector": {"site": "a"}})
        await cluster.run(15)
        learned, others = cluster.status("gate")["profile"], cluster.pods("yard").keys()
        edit(cluster, "gate", suspend=True)
        await cluster.run(1)
        assert (cluster.suspended, cluster.serving_node("gate")) == ({"gate"}, None)
        await cluster.restart_operator()
        await cluster.run(15)
        assert (cluster.pods("gate"), cluster.pods("yard").keys()) == ({}, others)
        assert [c["reason"] for c in cluster.status("gate")["conditions"]] == ["Suspended"]
        pool = cluster.api.objects["edgepools"]["default"]["status"]
        assert (pool["streams"], pool["waiting"]) == (1, 0)
        rule = cluster.api.objects["alertrules"]["night"]["status"]
        assert rule["conditions"][0]["status"] == "True"
        assert cluster.status("gate")["profile"] == learned
        edit(cluster, "gate", suspend=False)
        await cluster.until(lambda: told(cluster, "gate"))
        assert told(cluster, "gate")[0].prior.options
        await cluster.until(lambda: cluster.reason("gate", "Ready") == "Serving")


async def test_masks_reach_a_worker_in_place_and_one_that_cannot_be_told_is_stopped():
    async with FakeCluster() as cluster:
        await cluster.serve("gate", "held")
        edit(cluster, "held", pool="mistyped")
        await cluster.run(6)
        assert cluster.serving_node("held")
        for name in ("gate", "held"):
            edit(cluster, name, privacyMasks=MASKS)
        await cluster.run(1)
        assert told(cluster, "gate")[0].stream.masks == (((0, 0), (0.5, 0), (0.5, 0.5)),)
        assert not cluster.serving_node("held")
        await cluster.run(15)
        assert {name.partition("-")[0] for name in cluster.stopped} == {"held"}


async def test_an_older_worker_is_stopped_and_never_given_a_masked_stream():
    async with FakeCluster() as cluster:
        cluster.can_mask = False
        await cluster.serve("gate")
        edit(cluster, "gate", privacyMasks=MASKS)
        await cluster.run(10)
        pods = cluster.pods("gate", "worker").keys()
        for _ in range(20):
            await cluster.run(1)
            assert not told(cluster, "gate")
        assert cluster.pods("gate", "worker").keys() == pods
        assert cluster.reason("gate", "Ready") == "CannotMask"


async def test_a_preset_reaches_its_streams_and_a_wrong_one_leaves_them_as_they_are():
    def scores():
        return [told(cluster, name)[0].stream.interest.min_score for name in ("a", "b", "c")]

    async with FakeCluster() as cluster:
        await cluster.serve("a", minScorePercent=30)  # as the API server fills it in
        await cluster.serve("b", minScorePercent=40)
        await cluster.serve("c", minScorePercent=30, overrides=["minScorePercent"])
        cluster.create("StreamPreset", "site", {"minScorePercent": 50})
        await cluster.run(2)
        assert scores() == [0.5, 0.4, 0.3]
        hook = {"name": "hook", "webhook": {"url": "http://hook.example"}, "send": "Never"}
        cluster.api.edit("streampresets", "site", spec={"sinks": [hook]})
        await cluster.run(6)
        assert (cluster.reason("a", "Scheduled"), scores()) == ("InvalidPreset", [0.5, 0.4, 0.3])
        cluster.api.remove("streampresets", "site")
        await cluster.run(6)
        assert (scores(), cluster.stopped) == ([0.3, 0.4, 0.3], [])
