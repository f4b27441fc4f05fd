"""Streams outlive their workers, their nodes, the operator and the API server."""

import json
import time

import pytest

from freshframe.kube.client.lease import ABANDONED_SECONDS, DURATION_SECONDS
from tests.cluster.harness import ResultLog, eventually
from tests.cluster.harness.cluster import NAMESPACE, OURS
from tests.cluster.harness.site import FRAME_BY_FRAME

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

WARM_START_SLOTS = 5


def restarts(pod):
    return pod["status"]["containerStatuses"][0]["restartCount"]


def test_a_planned_move_leaves_no_gap_and_a_drain_loses_no_stream(site, timed):
    cluster = site.cluster
    # The drain is to evict the operator along with the worker, which is the hardest case.
    drained = cluster.operator()["spec"]["nodeName"]
    cluster.confine_workers(site.other_than(drained))
    stream = site.stream("gate")
    assert stream.await_ready()["assignment"]["node"] != drained

    with ResultLog(stream) as results:
        began = time.time()
        cluster.confine_workers(drained)
        results.await_result(lambda seen: seen.node == drained)
        eventually(lambda: len(stream.pods("worker")) == 1)
        move_gap = results.longest_gap(since=began)
        results.assert_served_until_replaced()
        stream.await_event("Moved")

        cluster.confine_workers(None)
        began = time.time()
        cluster.kubectl("drain", drained, "--delete-emptydir-data", "--ignore-daemonsets")
        results.await_result(lambda seen: seen.node != drained)
        eventually(lambda: stream.await_ready()["assignment"]["node"] != drained)
        print(f"gaps: move {move_gap:.2f} s, drain {results.longest_gap(since=began):.2f} s")
    if timed:
        assert move_gap <= 1
    assert drained not in {pod["spec"]["nodeName"] for pod in site.pods()}


def test_a_worker_on_50m_serves_again_after_each_kill_and_after_a_deletion(site, timed):
    cluster = site.cluster
    cluster.needs_own_machines()
    node, *others = site.nodes
    for other in others:
        cluster.cordon(other)
    site.leave_cpu(node, 100)  # half of which is the agent's
    stream = site.stream(
        "gate", resolutions=[160], pods={"agent": {"cpu": "50m"}}, **FRAME_BY_FRAME
    )

    def delete(pod):
        site.kubectl("delete", "pod", pod["metadata"]["name"], "--grace-period=1", "--wait=false")

    def on_its_share():
        stream.await_ready()
        assert stream.cpu_quota_millis() == 50
        return stream.worker(), stream.read("/v1/report")["bootId"]

    def serves_anew(boot_id):
        # Short, since a request that is led to the pod as it goes is never answered.
        report = stream.read("/v1/report", timeout=1.5)
        return report["bootId"] != boot_id and report["totals"]["results"] > 0

    recoveries = []
    # The kubelet's back-off, which only a limit on time would show, grows with each kill.
    for end in [cluster.signal] * (3 if timed else 1) + [delete]:
        worker, boot_id = eventually(on_its_share)
        began = time.monotonic()
        end(worker)
        eventually(lambda: serves_anew(boot_id))  # noqa: B023
        recoveries.append(round(time.monotonic() - began, 1))
    print(f"serving again after {recoveries} s")
    if timed:
        assert max(recoveries) <= 15


def test_results_go_on_without_the_operator_which_then_resumes_where_it_was(site, timed):
    def saved():
        name = stream.worker()["metadata"]["name"]
        text = site.kubectl("exec", name, "--", "cat", "/tmp/assignment.json")
        return json.loads(text).get("prior")

    def evidence_of(profile):
        return sum(option["evidence"] for option in profile["options"])

    cluster = site.cluster
    cluster.needs_own_machines()
    stream = site.stream("gate", **FRAME_BY_FRAME)
    stream.await_ready()
    eventually(
        lambda: cluster.pool()["status"]["slots"] > WARM_START_SLOTS and stream.evidence() > 10
    )
    pods = site.uids()

    with ResultLog(stream) as results:
        cluster.signal(cluster.operator())
        with cluster.without_operator():
            results.assert_goes_on(timed)
            evidence, earlier = stream.evidence(), saved()
            kept = eventually(lambda: (profile := saved()) != earlier and profile, interval=2)
            cluster.signal(stream.worker())
            eventually(lambda: restarts(stream.worker()) == 1)
            restored = evidence_of(eventually(lambda: stream.read("/v1/report")["profile"]))
            assert restored >= evidence_of(kept) / 2 > 0
            results.await_result()

            # A queue that no fresh start would give, and a slot too long to move it.
            before = cluster.pool()["status"]
            queue = round(before["queue"] + 0.123, 4)
            cluster.patch(f"{OURS}/edgepools/default/status", {"status": {"queue": queue}})
            cluster.set_pool(slot="1h")
        eventually(
            lambda: cluster.pool()["status"]["observedGeneration"] > before["observedGeneration"]
        )
        after = cluster.pool()["status"]
        assert stream.await_ready()["profile"]["options"]
        results.await_result()

    assert (after["queue"], after["slots"]) == (queue, before["slots"])
    assert site.uids() == pods
    assert sum(map(restarts, site.pods())) == 1

    cluster.set_pool(slot="1s")
    eventually(lambda: cluster.pool()["status"]["slots"] > before["slots"] + 1)
    assert stream.evidence() > 0
    if timed:  # evidence fades with time, and all at once if the scene seems to change
        assert restored >= evidence / 2
        assert stream.evidence() >= 0.85 * evidence > 0


def test_a_standby_on_the_other_node_waits_until_the_leader_is_gone(site):
    cluster = site.cluster
    leader = cluster.operator()
    [standby] = [
        p for p in cluster.pods(NAMESPACE) if p["metadata"]["uid"] != leader["metadata"]["uid"]
    ]
    assert standby["spec"]["nodeName"] != leader["spec"]["nodeName"]
    time.sleep(DURATION_SECONDS + 2)
    assert cluster.operator()["metadata"]["uid"] == leader["metadata"]["uid"]
    for node in site.nodes:
        cluster.cordon(node)  # or the leader's replacement would race the standby
    cluster.kubectl("-n", NAMESPACE, "delete", "pod", leader["metadata"]["name"])
    assert cluster.operator()["metadata"]["uid"] == standby["metadata"]["uid"]


def test_an_operator_that_is_cut_off_from_a_sound_node_replaces_nothing(site, timed):
    cluster = site.cluster
    far = next(node for node in site.nodes if node != cluster.operator()["spec"]["nodeName"])
    for node in site.nodes:
        cluster.set_bandwidth(node, None if node == far else "100k")  # so that no plan moves it
    with site.only_on(far):
        stream = site.stream("gate")
        stream.await_ready()
    pods = site.uids()
    with ResultLog(stream) as results, cluster.nodes_parted():
        stream.await_reason("Ready", "WorkerUnreachable")
        results.await_result(after=time.time() + 20)
        assert site.uids() == pods
        results.assert_goes_on(timed)
    stream.await_ready()
    assert site.uids() == pods


def test_an_api_outage_stops_no_result_and_restarts_nothing(site, timed):
    outage_seconds = 120 if timed else ABANDONED_SECONDS + 5
    cluster = site.cluster
    cluster.needs_own_machines()
    stream = site.stream("gate")
    stream.await_ready()
    pods, operator = site.uids(), cluster.operator()

    with ResultLog(stream) as results:
        with cluster.api_frozen():
            results.await_result(after=time.time() + outage_seconds)
        thawed = time.monotonic()
        slots = eventually(lambda: cluster.pool()["status"])["slots"]
        eventually(lambda: cluster.pool()["status"]["slots"] > slots)
        print(f"planning again after {time.monotonic() - thawed:.0f} s")
        results.assert_goes_on(timed)

    assert site.uids() == pods
    assert cluster.operator()["metadata"]["uid"] == operator["metadata"]["uid"]
    assert restarts(cluster.operator()) == restarts(operator)
    site.stream("later").await_ready()
