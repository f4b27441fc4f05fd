"""Each fault: inject it, mend it if it needs mending, and time the recovery from results."""

import functools
import signal
import time
from dataclasses import dataclass

from testbed.live import PATIENCE_SECONDS
from tests.cluster.harness import Stream, eventually

LOST_WORKER = "node lost with a worker: cut to result"
LOST_BOTH = "node lost with a worker and its agent: cut to result"
LOST_OPERATOR = "node lost with a worker, its agent and the operator: cut to result"
_IN_FLIGHT_SECONDS = 1
"""A result this soon after a fault may be of a frame from before it."""
_SLOW_RATE = "200kbit"
_RATE_WINDOW_SECONDS = 8


@dataclass(frozen=True)
class Timing:
    what: str
    stream: Stream
    began: float
    ended: float

    @property
    def seconds(self):
        return self.ended - self.began


def _next_result(scene, stream, after):
    return scene.results[stream].await_result(after=after).time


def _kill(scene, component):
    def only_running_pod():
        pods = scene.victim.pods(component)
        assert len(pods) == 1 and "running" in pods[0]["status"]["containerStatuses"][0]["state"]
        return pods[0]

    scene.cluster.signal(eventually(only_running_pod))
    killed = time.time()
    resumed = _next_result(scene, scene.victim, killed + _IN_FLIGHT_SECONDS)
    yield Timing(f"{component} killed: to result", scene.victim, killed, resumed)


def kill_worker(scene):
    return _kill(scene, "worker")


def kill_agent(scene):
    return _kill(scene, "agent")


def kill_operator(scene):
    def leading_process():
        return cluster.operator()["status"]["containerStatuses"][0]["containerID"]

    cluster = scene.cluster
    before = leading_process()
    cluster.signal(cluster.operator())
    killed = time.time()
    eventually(lambda: leading_process() != before)
    slots = cluster.pool()["status"]["slots"]
    eventually(lambda: cluster.pool()["status"]["slots"] > slots)
    yield Timing("operator killed: to the end of its first slot", scene.victim, killed, time.time())
    scene.lead_from_shelter()


def _replaces_nothing(fault):
    @functools.wraps(fault)
    def checked(scene, **options):
        def settled():
            return len(uids := scene.pod_uids()) == 2 * len(scene.streams) and uids

        before = eventually(settled)
        yield from fault(scene, **options)
        assert scene.pod_uids() == before, f"{fault.__name__} has replaced a pod"

    return checked


@_replaces_nothing
def slow_api(scene):
    """Each call takes up to three seconds."""
    began = time.time()
    for _ in range(5):
        with scene.cluster.api_frozen():
            time.sleep(3)
        time.sleep(0.3)
    gap = scene.results[scene.victim].longest_gap(since=began)
    yield Timing("API server slowed: longest wait for a result", scene.victim, began, began + gap)


@_replaces_nothing
def stall_camera(scene):
    """Its connection stays open, and nothing comes."""
    stream, camera = scene.victim, scene.victim_camera.process
    eventually(lambda: stream.conditions()["SourceConnected"]["status"] == "True")
    camera.send_signal(signal.SIGSTOP)
    stalled = time.time()
    try:
        eventually(lambda: stream.conditions()["SourceConnected"]["status"] == "False")
        yield Timing("camera stalled: to SourceConnected=False", stream, stalled, time.time())
    finally:
        camera.send_signal(signal.SIGCONT)
    back = time.time()
    yield Timing("camera back: to result", stream, back, _next_result(scene, stream, back))


@_replaces_nothing
def slow_link(scene, until_recovered=False):
    stream = scene.remote
    results = scene.results[stream]

    def rate(since, seconds):
        _next_result(scene, stream, since + seconds)
        return sum(since < seen.time <= since + seconds for seen in results.seen) / seconds

    usual = rate(time.time(), _RATE_WINDOW_SECONDS / 2)
    with scene.cluster.link_slowed(scene.exposed, _SLOW_RATE):
        slowed = time.time()
        reduced = rate(slowed, _RATE_WINDOW_SECONDS)
        gap = results.longest_gap(since=slowed)
    mended = time.time()
    print(f"{usual:.1f} results a second, and {reduced:.1f} at {_SLOW_RATE}")
    yield Timing("link slowed: longest wait for a result", stream, slowed, slowed + gap)
    _next_result(scene, stream, mended)
    if until_recovered:
        ends = (mended + second for second in range(1, PATIENCE_SECONDS))
        ended = next(end for end in ends if rate(end - 1, 1) >= 0.8 * usual)
        yield Timing("link mended: to a second at 80% of the old rate", stream, mended, ended)


def slow_link_until_the_rate_is_back(scene):
    return slow_link(scene, until_recovered=True)


def lose_node(scene, until_marked=False):
    streams = {LOST_BOTH: scene.victim, LOST_WORKER: scene.remote}
    yield from _lose(scene, scene.exposed, streams, until_marked)
    scene.gather_on(scene.exposed)


def lose_node_until_kubernetes_notices(scene):
    return lose_node(scene, until_marked=True)


def lose_operator_node(scene):
    node = scene.cluster.operator()["spec"]["nodeName"]
    scene.gather_on(node)
    yield from _lose(scene, node, {LOST_OPERATOR: scene.victim}, until_marked=False)


def _lose(scene, node, streams, until_marked):
    def has_one_of_each(stream):
        return len(stream.pods("worker")) == len(stream.pods("agent")) == 1

    with scene.cluster.node_cut_off(node):
        cut = time.time()
        scene.open_nodes(*scene.site.nodes)
        for what, stream in streams.items():
            results = scene.results[stream]
            first = results.await_result(lambda seen: seen.node != node, cut)
            yield Timing(what, stream, cut, first.time)
        if until_marked:
            eventually(lambda: node not in scene.cluster.nodes())
            yield Timing(
                "node cut off: to not ready, by Kubernetes", scene.victim, cut, time.time()
            )
    eventually(lambda: scene.cluster.nodes() == scene.site.nodes)
    eventually(lambda: all(map(has_one_of_each, scene.streams)))
    scene.cluster.await_operators()


ROUND = (
    kill_worker,
    kill_agent,
    stall_camera,
    slow_link_until_the_rate_is_back,
    slow_api,
    lose_node_until_kubernetes_notices,
    lose_node,
)
