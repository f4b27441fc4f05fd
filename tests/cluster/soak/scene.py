"""The soak's streams, and where they run.

The sheltered node has the leading operator and two bystanders, which no fault is aimed at. The
exposed node has the victim's worker and agent, and the worker of a stream whose frames cross the
link. Those two workers get their model from the operator: no volume has it, and its URL is dead.
All but one bystander watch people, and send their events to a broker.
"""

import contextlib
import itertools
import time

import av

from testbed import needs
from testbed.receivers import Mosquitto
from testbed.rtsp_server import RtspServer, live, pattern
from tests.cluster.harness import ResultLog, eventually
from tests.cluster.harness.cluster import NAMESPACE

_OPEN = "freshframe.dev/soak-open"
"""On the nodes where the two roaming streams may run."""
_FPS = 5


class Scene(contextlib.ExitStack):
    def __init__(self, site, folder):
        super().__init__()
        self.site, self.cluster, self._folder = site, site.cluster, folder
        self.sheltered = self.cluster.operator()["spec"]["nodeName"]
        self.exposed = next(node for node in site.nodes if node != self.sheltered)

    def start(self):
        self.sound_camera = self._camera(pattern(fps=5))
        self.victim_camera = self._camera(live(_people(self._folder), _FPS, time.time()))
        self.broker = Mosquitto(self._folder, self.cluster.address)
        self.callback(self.broker.stop)
        self.broker.start()
        sinks = [{"name": "a", "mqtt": {"url": self.broker.url}, "events": True, "send": "Never"}]
        self.callback(self.open_nodes)
        self.open_nodes(self.exposed)
        stored = [self.site.stored_model()]
        stays = {"nodeSelector": {"kubernetes.io/hostname": self.sheltered}}
        roams = {"nodeSelector": {_OPEN: "true"}}
        unmoved = {"pods": {"worker": stays, "agent": stays}, "weight": 2}
        self.bystanders = [
            self.site.stream("footage", sinks=sinks, **unmoved),
            self.live_stream("live", self.sound_camera, **unmoved),
        ]
        self.victim = self.live_stream(
            "victim",
            self.victim_camera,
            models=stored,
            sinks=sinks,
            pods={"worker": roams, "agent": roams, "volume": None},
        )
        self.remote = self.site.stream(
            "remote",
            models=stored,
            resolutions=[192],
            sinks=sinks,
            pods={"worker": roams, "agent": stays},
        )
        self.streams = [*self.bystanders, self.victim, self.remote]
        self.await_ready()
        self.results = {stream: self.enter_context(ResultLog(stream)) for stream in self.streams}

    def live_stream(self, name, camera, **spec):
        return self.site.stream(
            name, source={"url": camera.url("/main")}, resolutions=[160], **spec
        )

    def await_ready(self):
        for stream in self.streams:
            stream.await_ready()

    def lead_from_shelter(self):
        leader = self.cluster.operator()
        if leader["spec"]["nodeName"] != self.sheltered:
            self.cluster.await_operators()
            self.cluster.kubectl("-n", NAMESPACE, "delete", "pod", leader["metadata"]["name"])
        self.cluster.await_operators()

    def pod_uids(self):
        pods = [stream.pods(part) for stream in self.streams for part in ("worker", "agent")]
        return {pod["metadata"]["uid"] for some in pods for pod in some}

    def open_nodes(self, *nodes):
        for node in sorted(self.site.nodes, key=lambda node: node not in nodes):
            labels = {_OPEN: "true" if node in nodes else None}
            self.cluster.patch(f"/api/v1/nodes/{node}", {"metadata": {"labels": labels}})

    def gather_on(self, node):
        """Bring the roaming streams to one node. Only a deletion moves an agent."""

        def nodes_of(stream, component):
            return [pod["spec"]["nodeName"] for pod in stream.pods(component)]

        self.open_nodes(node)
        for agent in self.victim.pods("agent"):
            if agent["spec"].get("nodeName") != node:
                name = agent["metadata"]["name"]
                self.site.kubectl("delete", "pod", name, "--wait=false", "--ignore-not-found")
        roaming = [(self.victim, "agent"), (self.victim, "worker"), (self.remote, "worker")]
        eventually(lambda: all(nodes_of(*pod) == [node] for pod in roaming))
        for stream in (self.victim, self.remote):
            self.results[stream].await_result()
        self.await_ready()

    def _camera(self, mount):
        return self.enter_context(RtspServer({"/main": mount}, host=self.cluster.address))


def _people(folder):
    """Twenty seconds of people who come and go, large enough for a low resolution."""
    path, options = folder / "people.mp4", {"preset": "superfast", "bf": "0", "g": str(_FPS)}
    with av.open(needs.data("clips/vtest.avi")) as source, av.open(path, "w") as output:
        stream = output.add_stream("h264", _FPS, options, width=320, height=240)
        for frame in itertools.islice(source.decode(video=0), 0, 200, 10 // _FPS):
            view = frame.to_ndarray(format="rgb24")[130:370, 380:700].copy()
            output.mux(stream.encode(av.VideoFrame.from_ndarray(view)))
        output.mux(stream.encode())
    return path
