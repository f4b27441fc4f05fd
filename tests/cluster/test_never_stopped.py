"""A working camera is stopped only by its user, or by Kubernetes."""

import pytest

from tests.cluster.harness import ResultLog, eventually
from tests.cluster.harness.cluster import POOL
from tests.cluster.harness.site import on

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]


def await_slots(cluster, count):
    slots = cluster.pool()["status"]["slots"]
    eventually(lambda: cluster.pool()["status"]["slots"] >= slots + count)


def test_a_stream_serves_on_when_its_pool_is_gone_or_has_no_room_and_when_its_model_is_gone(
    site, timed
):
    cluster, source = site.cluster, {"path": "models/yolox_nano.onnx"}
    site.create("InferenceModel", "own", spec={"format": "YOLOX", "source": source})
    stream = site.stream("gate", models=["own"])
    agent_node = stream.await_ready()["agent"]["node"]
    pods = site.uids()

    def serves_on(reason):
        assert "serves on" in stream.await_reason("Scheduled", reason)["message"]
        assert stream.conditions()["Ready"]["reason"] == "Serving"

    with ResultLog(stream) as results:
        try:
            cluster.kubectl("delete", "edgepool", "default")
            serves_on("UnknownPool")
        finally:
            cluster.apply(site.manifest("EdgePool", "default", spec=POOL))
        cluster.set_pool(nodeBandwidth="1k", **on(site.other_than(agent_node)))
        serves_on("InsufficientBandwidth")
        cluster.kubectl("delete", "inferencemodel", "own")
        serves_on("UnknownModel")
        results.assert_goes_on(timed)
    assert site.uids() == pods


def test_a_cordon_and_no_schedule_stop_nothing_and_no_execute_does(site, timed):
    cluster, stream = site.cluster, site.stream("gate")
    stream.await_ready()
    pods = site.uids()
    with ResultLog(stream) as results:
        for node in site.nodes:
            cluster.cordon(node)
        # Even an edit that needs new pods, which no node takes now, stops nothing.
        stream.change(pods={"agent": {"labels": {"team": "gate"}}})
        eventually(lambda: site.uids() - pods)
        await_slots(cluster, 2)
        for node in site.nodes:
            cluster.taint(node, "NoSchedule")
            cluster.cordon(node, False)
        await_slots(cluster, 2)
        assert pods < site.uids()

        for node in site.nodes:
            cluster.taint(node, None)
        eventually(
            lambda: [a["metadata"]["labels"].get("team") for a in stream.pods("agent")] == ["gate"]
        )
        results.assert_goes_on(timed)

        home = stream.await_ready()["assignment"]["node"]
        cluster.taint(home, "NoExecute")
        results.await_result(lambda seen: seen.node != home)
    eventually(lambda: home not in {pod["spec"].get("nodeName") for pod in site.pods()})


def test_with_no_volume_and_no_origin_a_new_a_killed_and_a_moved_worker_get_their_model(site):
    def stream(name):
        return site.stream(
            name, source={"url": "demo://street"}, models=[model], pods={"volume": None}
        )

    cluster, model = site.cluster, site.stored_model()
    gate = stream("gate")
    gate.await_ready()
    assert "data" not in {volume["name"] for volume in gate.worker()["spec"]["volumes"]}
    with ResultLog(gate) as results:
        killed = gate.worker()
        cluster.signal(killed)
        results.await_result(lambda seen: seen.worker != killed["metadata"]["name"])

        # The operator's own copies are lost with its pods, and come back from the worker.
        with cluster.without_operator():
            pass
        home = gate.await_ready()["assignment"]["node"]
        cluster.confine_workers(site.other_than(home))
        results.await_result(lambda seen: seen.node != home)
    stream("yard").await_ready()
