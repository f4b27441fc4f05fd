"""`KubeRuntime` under the real controller: what it takes to start a stream, and to move one."""

import pytest

from freshframe.control.learned.avoidance import AVOID_SECONDS
from freshframe.kube.objects import labels
from freshframe.kube.objects.pods import read_pod
from freshframe.kube.objects.quantities import CPU_STEP_MILLIS, amount
from tests.kube.fake_api import refusal
from tests.kube.fake_cluster import FakeCluster


def on(node):
    return {"nodeSelector": {"name": node}}


def requested_millis(pod):
    return amount(pod["spec"]["containers"][0]["resources"]["requests"]["cpu"], 1000)


async def test_a_steady_pool_lists_nothing_and_writes_only_statuses():
    async with FakeCluster() as cluster:
        await cluster.serve("gate", "yard")
        await cluster.run(60)
        lists, _ = cluster.api.lists, cluster.api.writes.clear()
        await cluster.run(30)
        assert cluster.api.lists == lists
        assert {part for *_, part in cluster.api.writes} == {"status"}
        assert len(cluster.pods()) == 4


async def test_a_watch_that_is_behind_makes_no_second_pod_and_misses_no_deletion():
    async with FakeCluster() as cluster:
        await cluster.serve("gate")
        cluster.create(
            "VideoStream", "yard", {"source": {"url": "demo://street"}, "models": ["yolox-nano"]}
        )
        await cluster.run(1)
        cluster.api.watches_paused = True
        await cluster.run(5)
        assert len(cluster.pods("yard")) == 2

        [worker] = cluster.pods("gate", "worker")
        del cluster.processes[worker]
        cluster.api.remove("pods", worker)
        cluster.api.watches_paused = False
        cluster.api.compact()
        await cluster.until(lambda: cluster.serving_node("gate") and cluster.serving_node("yard"))


async def test_a_node_without_the_image_is_avoided_for_a_while_by_worker_and_agent():
    async with FakeCluster() as cluster:
        cluster.without_image.add("a")
        cluster.api.edit("nodes", "b", metadata={"annotations": {labels.NODE_BANDWIDTH: "300k"}})
        await cluster.serve("gate")
        assert {pod["spec"]["nodeName"] for pod in cluster.pods().values()} == {"b"}
        scheduled = cluster.condition("gate", "Scheduled")
        assert scheduled["reason"] == "AvoidingNode"
        assert "node a, where the worker has no image" in scheduled["message"]

        cluster.without_image.clear()
        cluster.now += AVOID_SECONDS
        cluster.api.edit("videostreams", "gate", spec={"pods": {"agent": on("a")}})
        await cluster.until(lambda: cluster.serving_node("gate") == "a")
        assert cluster.stopped == []


async def test_a_worker_that_never_answers_is_replaced_elsewhere():
    async with FakeCluster() as cluster:
        cluster.mute.add("a")
        cluster.api.edit("nodes", "b", metadata={"annotations": {labels.NODE_BANDWIDTH: "300k"}})
        cluster.create("VideoStream", "gate", {"source": {"url": "rtsp://camera.example/"}})
        assert await cluster.until(lambda: cluster.serving_node("gate") == "b", 120) > 60


async def test_a_worker_that_never_answers_is_replaced_where_there_is_no_other_node():
    async with FakeCluster(nodes="a") as cluster:
        cluster.mute.add("a")
        cluster.create("VideoStream", "gate", {"source": {"url": "rtsp://camera.example/"}})
        await cluster.run(5)
        [first] = cluster.pods("gate", "worker")
        await cluster.until(lambda: first not in cluster.pods(), 120)
        cluster.mute.clear()
        await cluster.until(lambda: cluster.serving_node("gate"))


async def test_a_sidecars_request_is_counted():
    def inject(pod):
        if pod["spec"]["containers"][-1]["name"] == "worker":
            pod["spec"]["containers"].append(
                {"name": "mesh", "resources": {"requests": {"cpu": "100m"}}}
            )

    async with FakeCluster() as cluster:
        cluster.api.admit = inject
        cluster.slowness = {"a": 4, "b": 4}  # so that they would take all the CPU
        await cluster.serve(*"tuvwxyz")
        await cluster.run(35)
        pods = set(cluster.pods())
        await cluster.run(22)
        assert {cluster.reason(name, "ResourcesApplied") for name in "tuvwxyz"} == {"Applied"}
        assert set(cluster.pods()) == pods


@pytest.mark.parametrize(
    "bounds",
    [
        {"min": {"cpu": "200m", "memory": "300Mi"}},
        {"max": {"cpu": "60m", "memory": "256Mi"}},
        {"min": {"cpu": "105m"}, "maxLimitRequestRatio": {"cpu": "1.5", "memory": "2"}},
    ],
)
async def test_pods_keep_within_a_limit_range(bounds):
    def check(pod):
        resources = pod["spec"]["containers"][0]["resources"]
        for name in ("cpu", "memory"):
            request, limit = (
                amount(resources[b].get(name, "1E"), 1000) for b in ("requests", "limits")
            )
            least, most, ratio = (
                bounds.get(b, {}).get(name) for b in ("min", "max", "maxLimitRequestRatio")
            )
            if (
                (least and request < amount(least, 1000))
                or (most and limit > amount(most, 1000))
                or (ratio and limit > request * float(ratio))
            ):
                raise refusal(403, f"{name} is out of range")

    async with FakeCluster() as cluster:
        metadata = {"name": "range", "namespace": "site"}
        cluster.api.put(
            "limitranges",
            {"metadata": metadata, "spec": {"limits": [{"type": "Container"} | bounds]}},
        )
        cluster.api.admit = check
        await cluster.serve("gate", "yard", "shed")
        await cluster.run(25)
        for name in ("gate", "yard", "shed"):
            assert cluster.reason(name, "ResourcesApplied") == "Applied"
            [worker] = cluster.pods(name, "worker").values()
            share = amount(cluster.status(name)["assignment"]["cpu"], 1000)
            assert 0 <= share - requested_millis(worker) < CPU_STEP_MILLIS


async def test_a_quota_that_forbids_bursts_still_allows_the_share_and_is_named():
    def check(pod):
        if amount(pod["spec"]["containers"][0]["resources"]["limits"].get("cpu", "0"), 1000) > 900:
            raise refusal(403, "exceeded quota: limits.cpu")

    async with FakeCluster() as cluster:
        cluster.api.admit = check
        await cluster.serve("gate")
        await cluster.until(lambda: cluster.reason("gate", "ResourcesApplied") == "QuotaExceeded")


async def test_a_service_has_its_own_port_and_says_when_it_has_no_address():
    async with FakeCluster() as cluster:
        await cluster.serve("gate", pods={"serviceType": "LoadBalancer", "servicePort": 8101})
        [port] = cluster.api.objects["services"]["gate"]["spec"]["ports"]
        assert (port["port"], port["targetPort"]) == (8101, 8080)
        assert cluster.reason("gate", "Exposed") == "NoAddress"
        cluster.api.edit(
            "services", "gate", status={"loadBalancer": {"ingress": [{"ip": "192.0.2.7"}]}}
        )
        await cluster.run(1)
        assert cluster.condition("gate", "Exposed")["message"] == "at 192.0.2.7, port 8101"


async def test_a_slow_node_is_not_tried_again_once_it_is_empty_even_by_a_new_operator():
    async with FakeCluster() as cluster:
        cluster.slowness["a"] = 16
        await cluster.serve("gate", pods={"worker": on("a")})
        await cluster.serve("yard", pods={"worker": on("b")})
        for name in ("gate", "yard"):
            cluster.api.edit("videostreams", name, spec={"pods": None})
        await cluster.run(40)
        pods = set(cluster.pods())
        assert cluster.serving_node("gate") == cluster.serving_node("yard") == "b"
        await cluster.run(40)
        await cluster.restart_operator()
        await cluster.run(40)
        assert set(cluster.pods()) == pods


async def test_a_stream_whose_agent_has_vanished_gives_its_share_to_a_neighbour():
    def share(name):
        return amount(cluster.status(name)["assignment"]["cpu"], 1000)

    async with FakeCluster(nodes="a") as cluster:
        cluster.slowness["a"] = 30
        await cluster.serve("gate", "yard")
        await cluster.run(20)
        gate, yard = share("gate"), share("yard")
        cluster.api.edit("videostreams", "gate", spec={"pods": {"agent": {"external": True}}})
        await cluster.run(30)
        assert share("gate") < gate / 2 and share("yard") > yard + gate / 2


@pytest.mark.parametrize("phase", range(0, 10, 3))
async def test_a_cut_node_is_left_within_seconds_and_leaves_nothing_on_its_return(phase):
    async with FakeCluster() as cluster:
        cluster.api.edit("nodes", "b", spec={"unschedulable": True})
        await cluster.serve("gate")
        cluster.api.edit("nodes", "b", spec={"unschedulable": False})
        await cluster.run(20 + phase)
        assert cluster.serving_node("gate") == "a"
        cluster.cut.add("a")
        assert await cluster.until(lambda: cluster.runtime.detector.lost) <= 6
        assert await cluster.until(lambda: cluster.serving_node("gate") == "b") <= 5
        await cluster.run(10)
        cluster.cut.clear()
        await cluster.until(lambda: len(cluster.pods()) == 2 and not cluster.runtime.detector.lost)
        assert cluster.stopped == []


async def test_an_agent_alone_on_a_cut_node_is_replaced_once_the_kubelets_lease_is_overdue():
    async with FakeCluster() as cluster:
        await cluster.serve("gate")
        cluster.api.edit("videostreams", "gate", spec={"pods": {"worker": on("b")}})
        await cluster.until(
            lambda: cluster.serving_node("gate") == "b" and len(cluster.pods()) == 2
        )
        [agent] = cluster.pods("gate", "agent").values()
        assert agent["spec"]["nodeName"] == "a"
        cluster.cut.add("a")
        assert await cluster.until(lambda: cluster.serving_node("gate")) <= 18


async def test_pods_that_can_only_run_on_a_cut_node_serve_again_when_it_returns():
    async with FakeCluster() as cluster:
        await cluster.serve("gate", pods={"worker": on("a"), "agent": on("a")})
        pods = set(cluster.pods())
        cluster.cut.add("a")
        await cluster.run(40)
        assert cluster.reason("gate", "Ready") == "WorkerUnreachable"
        cluster.cut.clear()
        await cluster.until(
            lambda: set(cluster.pods()) == pods and cluster.reason("gate", "Ready") == "Serving"
        )


@pytest.mark.parametrize("api", ["up", "down"])
@pytest.mark.parametrize("hidden", ["a", "ab"])
async def test_an_operator_that_is_cut_off_replaces_nothing_and_shrinks_nothing(hidden, api):
    async with FakeCluster() as cluster:
        await cluster.serve("gate", "yard", "shed")
        await cluster.run(60)
        before = {name: requested_millis(pod) for name, pod in cluster.pods().items()}
        cluster.hidden = set(hidden)
        cluster.api.next_error = lambda: "unreachable" if api == "down" else None
        for _ in range(120):
            await cluster.run(1)
            assert not cluster.runtime.detector.lost
        cluster.hidden, cluster.api.next_error = set(), lambda: None
        await cluster.run(10)
        assert {name: requested_millis(pod) for name, pod in cluster.pods().items()} == before


@pytest.mark.parametrize(("mode", "factor"), [("FrameByFrame", 1.25), ("Watch", 12.5)])
async def test_the_bandwidth_annotation_leaves_room_above_the_share(mode, factor):
    async with FakeCluster() as cluster:
        await cluster.serve("gate", mode=mode)
        for bandwidth in ("200k", "30M", "50k"):
            cluster.api.edit("edgepools", "default", spec={"nodeBandwidth": bandwidth})
            await cluster.run(12)
            [worker] = cluster.pods("gate", "worker").values()
            share = amount(cluster.status("gate")["assignment"]["bandwidth"])
            assert amount(read_pod(worker).bandwidth) >= factor * share + 500_000
