"""The soak's streams, and where they run.

The sheltered node has the leading operator and two bystanders, which no fault is aimed at. The
exposed node has the victim's worker and agent, and the worker of a stream whose frames cross the
link. Those two workers get their model from the operator: no volume has it, and its URL is dead.
"""

import contextlib

from tests.camera.rtsp_server import RtspServer, pattern
from tests.cluster.harness import ResultLog, eventually
from tests.cluster.harness.cluster import NAMESPACE

_OPEN = "freshframe.dev/soak-open"
"""On the nodes where the two roaming streams may run."""
PATIENCE_SECONDS = 240


class Scene(contextlib.ExitStack):
    def __init__(self, site):
        super().__init__()
        self.site, self.cluster = site, site.cluster
        self.sheltered = self.cluster.operator()["spec"]["nodeName"]
        self.exposed = next(node for node in site.nodes if node != self.sheltered)

    def start(self):
        self.sound_camera, self.victim_camera = self._camera(), self._camera()
        self.callback(self.open_nodes)
        self.open_nodes(self.exposed)
        stored = [self.site.stored_model()]
        stays = {"nodeSelector": {"kubernetes.io/hostname": self.sheltered}}
        roams = {"nodeSelector": {_OPEN: "true"}}
        unmoved = {"pods": {"worker": stays, "agent": stays}, "weight": 2}
        self.bystanders = [
            self.site.stream("footage", **unmoved),
            self.live_stream("live", self.sound_camera, **unmoved),
        ]
        self.victim = self.live_stream(
            "victim",
            self.victim_camera,
            models=stored,
            pods={"worker": roams, "agent": roams, "volume": None},
        )
        self.remote = self.site.stream(
            "remote", models=stored, resolutions=[192], pods={"worker": roams, "agent": stays}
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
            stream.await_ready(PATIENCE_SECONDS)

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
        eventually(lambda: all(nodes_of(*pod) == [node] for pod in roaming), PATIENCE_SECONDS)
        for stream in (self.victim, self.remote):
            self.results[stream].await_result(seconds=PATIENCE_SECONDS)
        self.await_ready()

    def _camera(self):
        return self.enter_context(RtspServer({"/main": pattern(fps=5)}, host=self.cluster.address))
