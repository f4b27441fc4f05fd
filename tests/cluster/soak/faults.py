"""Each fault: inject it, mend it if it needs mending, and time the recovery from results."""

import signal
import time
from dataclasses import dataclass
from datetime import datetime

from tests.cluster.harness import Stream, eventually
from tests.cluster.soak.scene import PATIENCE_SECONDS

LOST_WORKER = "node lost with a worker: not ready to result"
LOST_BOTH = "node lost with a worker and its agent: not ready to result"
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
    return scene.results[stream].await_result(after=after, seconds=PATIENCE_SECONDS).time


def _kill(scene, component):
    def only_running_pod():
        pods = scene.victim.pods(component)
        assert len(pods) == 1 and "running" in pods[0]["status"]["containerStatuses"][0]["state"]
        return pods[0]

    scene.cluster.signal(eventually(only_running_pod, PATIENCE_SECONDS))
    killed = time.time()
    resumed = _next_result(scene, scene.victim, killed + _IN_FLIGHT_SECONDS)
    yield Timing(f"{component} killed: to result", scene.victim, killed, resumed)


def kill_worker(scene):
    return _kill(scene, "worker")


def kill_agent(scene):
    return _kill(scene, "agent")


def kill_operator(scene):
    def restarts():
        return cluster.operator()["status"]["containerStatuses"][0]["restartCount"]

    cluster = scene.cluster
    before = restarts()
    cluster.signal(cluster.operator())
    killed = time.time()
    eventually(lambda: restarts() > before, PATIENCE_SECONDS)
    slots = cluster.pool()["status"]["slots"]
    eventually(lambda: cluster.pool()["status"]["slots"] > slots, PATIENCE_SECONDS)
    yield Timing("operator killed: to the end of its first slot", scene.victim, killed, time.time())


def stall_camera(scene):
    """Its connection stays open, and nothing comes."""
    stream, camera = scene.victim, scene.victim_camera.process
    camera.send_signal(signal.SIGSTOP)
    stalled = time.time()
    try:
        eventually(lambda: stream.conditions()["SourceConnected"]["status"] == "False")
        yield Timing("camera stalled: to SourceConnected=False", stream, stalled, time.time())
    finally:
        camera.send_signal(signal.SIGCONT)
    back = time.time()
    yield Timing("camera back: to result", stream, back, _next_result(scene, stream, back))


def slow_link(scene):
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
    second = next(s for s in range(1, PATIENCE_SECONDS) if rate(mended + s - 1, 1) >= 0.8 * usual)
    yield Timing("link mended: to a second at 80% of the old rate", stream, mended, mended + second)


def lose_node(scene):
    yield from _lose(scene, scene.exposed, {LOST_BOTH: scene.victim, LOST_WORKER: scene.remote})
    scene.gather_on(scene.exposed)


def lose_operator_node(scene):
    scene.gather_on(scene.sheltered)
    what = "node lost with a worker, its agent and the operator: not ready to result"
    yield from _lose(scene, scene.sheltered, {what: scene.victim})


def _lose(scene, node, streams):
    def marked_not_ready():
        conditions = scene.cluster.get(f"/api/v1/nodes/{node}")["status"]["conditions"]
        [ready] = [condition for condition in conditions if condition["type"] == "Ready"]
        assert ready["status"] != "True"
        return datetime.fromisoformat(ready["lastTransitionTime"]).timestamp()

    with scene.cluster.node_cut_off(node):
        cut = time.time()
        scene.open_nodes(*scene.site.nodes)
        marked = eventually(marked_not_ready, PATIENCE_SECONDS)
        yield Timing("node cut off: to not ready, by Kubernetes", scene.victim, cut, marked)
        for what, stream in streams.items():
            yield Timing(
                what, stream, marked, _next_result(scene, stream, cut + _IN_FLIGHT_SECONDS)
            )
    eventually(lambda: scene.cluster.nodes() == scene.site.nodes, PATIENCE_SECONDS)


ROUND = (kill_worker, kill_agent, stall_camera, slow_link, lose_node)
