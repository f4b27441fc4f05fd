"""The real controller and `KubeRuntime` over a cluster in memory, on a virtual clock.

Each second the scheduler and the kubelets act, agents dial their streams' Services, the failure
detector checks, and the controller makes a pass.
"""

import asyncio
import contextlib
import copy
from dataclasses import dataclass

from freshframe.control.loop import Controller
from freshframe.kube.client import informer
from freshframe.kube.client.api import Refused, Unreachable
from freshframe.kube.failure_detector import FailureDetector
from freshframe.kube.objects import labels
from freshframe.kube.objects.pods import read_pod
from freshframe.kube.reading.nodes import read_node
from freshframe.kube.reading.snapshot import KINDS
from freshframe.kube.runtime import KubeRuntime
from freshframe.resources import API_VERSION
from freshframe.resources.catalogue import CATALOGUE
from freshframe.resources.pods import Toleration
from freshframe_inference.protocol import Assignment, Report, State, Totals
from tests.control.states import report
from tests.kube.fake_api import FakeApi, merge
from tests.kube.objects import INSTALLATION, KEYRING, node

LEASE_RENEWAL_SECONDS = 10
_FAILING = State(ok=False, reason="InferenceFailed")


@dataclass
class Process:
    name: str
    stream: str
    node: str
    is_worker: bool
    assignment: Assignment | None = None
    frames: int = 0
    agent_cpu_seconds: float = 0
    agent_seconds: float = 0
    worker: "Process | None" = None
    """The one that an agent sends to."""
    handed_over: bool = False


class FakeCluster(contextlib.AsyncExitStack):
    def __init__(self, nodes=("a", "b"), **pool):
        super().__init__()
        self.api, self.now = FakeApi(), 0.0
        self.api.on_delete = self._deleting
        self.processes = {}
        self.cut = set()
        """Nodes that reach nothing."""
        self.hidden = set()
        """Nodes that only the operator cannot reach."""
        self.without_image = set()
        self.barred = set()
        """The components that the scheduler keeps off a node, for a cause of its own."""
        self.mute = set()
        """Nodes whose workers run and never answer."""
        self.without_device = set()
        """Workers whose runs all fail."""
        self.enforces_limits = True
        self.can_mask = True
        self.suspended = set()
        """The streams whose workers were told so."""
        self.slowness = {}
        self.agent_millis = {}
        """What a stream's agent needs. One that is not named reports nothing, as the release's."""
        self.mebibytes = {}
        """What a stream's worker and agent hold, if they report it."""
        self.stopped = []
        """The pods whose deletion by the operator stopped a stream that was serving."""
        for name in nodes:
            self.api.put("nodes", node(name))
            self._renew(name)
        self.create("EdgePool", "default", {"slot": "10s"} | pool)
        self.create("InferenceModel", "yolox-nano", CATALOGUE["yolox-nano"].spec.to_dict())

    async def __aenter__(self):
        self.callback(setattr, informer, "_RETRY_SECONDS", informer._RETRY_SECONDS)
        informer._RETRY_SECONDS = 0
        self._watching = None
        self.push_async_callback(self._stop_operator)
        await self.restart_operator()
        return self

    async def restart_operator(self):
        def clock():
            return self.now

        await self._stop_operator()
        self.runtime = KubeRuntime(self.api, INSTALLATION, 100, lambda: None, clock)
        self.runtime.detector = FailureDetector(self.api, lambda: None, self._connect)
        self.controller = Controller(self.runtime, KEYRING, workers=self, clock=clock)
        self._watching = asyncio.create_task(self._watch(self.runtime.cache))

    async def _watch(self, cache):
        async def as_kopf(kind):
            while True:
                async for page in self.api.pages(kind):
                    for item in page["items"]:
                        cache.feed(kind, item, deleted=False)
                with contextlib.suppress(Refused):
                    async for event in self.api.watch(
                        kind, int(page["metadata"]["resourceVersion"])
                    ):
                        cache.feed(kind, event["object"], deleted=event["type"] == "DELETED")

        async with asyncio.TaskGroup() as group:
            for job in (cache.run(), *map(as_kopf, KINDS)):
                group.create_task(job)

    async def _stop_operator(self):
        if self._watching:
            assert not self._watching.done(), self._watching.exception()
            self._watching.cancel()
            await asyncio.wait([self._watching])

    # The user.

    def create(self, kind, name, spec):
        metadata = {"name": name, "generation": 1}
        metadata |= (
            {"namespace": "site"} if kind in ("VideoStream", "AlertRule", "StreamPreset") else {}
        )
        item = {"apiVersion": API_VERSION, "kind": kind, "metadata": metadata, "spec": spec}
        self.api.put(f"{kind.lower()}s", item)

    async def serve(self, *names, **spec):
        for name in names:
            source = {"source": {"url": "rtsp://camera.example/"}, "resolutions": [256, 640]}
            self.create("VideoStream", name, copy.deepcopy(source | spec))
        await self.until(lambda: all(self.reason(name, "Ready") == "Serving" for name in names))

    def condition(self, name, kind):
        conditions = self.status(name).get("conditions", ())
        return next((each for each in conditions if each["type"] == kind), {})

    def reason(self, name, kind):
        return self.condition(name, kind).get("reason")

    def status(self, name):
        return self.api.objects["videostreams"][name].get("status", {})

    def pods(self, stream=None, component=None):
        return {
            name: pod
            for name, pod in self.api.objects["pods"].items()
            if stream in (None, pod["metadata"]["labels"][labels.STREAM])
            and component in (None, pod["metadata"]["labels"][labels.COMPONENT])
        }

    def serving_node(self, stream, without=None):
        """Where its results are made, or None."""
        for agent in self.processes.values():
            pair = (agent, agent.worker)
            if agent.stream == stream and all(self._alive(p) and p.name != without for p in pair):
                return agent.worker.node
        return None

    async def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self._schedule()
            self._run_kubelets()
            self._run_agents()
            await self.runtime.detector.check()
            if self.now % 5 == 0:
                await self.runtime.cache.check()
            for _ in range(4):
                await asyncio.sleep(0)  # for the watches and the probes
            with contextlib.suppress(Unreachable):
                await self.controller.run_pass()

    async def until(self, check, seconds=60):
        """Returns the seconds that it took."""
        for waited in range(seconds):
            if check():
                return waited
            await self.run(1)
        raise AssertionError([s.get("status") for s in self.api.objects["videostreams"].values()])

    # Kubernetes.

    def _schedule(self):
        nodes = [read_node(each) for each in self.api.objects["nodes"].values()]
        for name, pod in self.pods().items():
            spec = pod["spec"]
            tolerations = [Toleration(**each) for each in spec["tolerations"]]
            if "nodeName" in spec:
                [home] = [each for each in nodes if each.name == spec["nodeName"]]
                if not home.admits(tolerations, "NoExecute") and not read_pod(pod).deleted:
                    self.api.edit("pods", name, metadata={"deletionTimestamp": "now"})
            elif "deletionTimestamp" in pod["metadata"]:
                self.api.remove("pods", name)
            elif fitting := [
                n for n in nodes if n.ready and n.admits(tolerations) and self._fits(pod, n)
            ]:
                preferred = [n for n in fitting if self._matches(pod, "preferred", n)]
                chosen = min(preferred or fitting, key=lambda n: len(self._bound_to(n.name)))
                self.api.edit(
                    "pods", name, spec={"nodeName": chosen.name}, status={"conditions": []}
                )
            elif "status" not in pod:
                refused = {"type": "PodScheduled", "status": "False", "message": "no room"}
                self.api.edit("pods", name, status={"conditions": [refused]})

    def _bound_to(self, name):
        return [pod for pod in self.pods().values() if pod["spec"].get("nodeName") == name]

    def _matches(self, pod, kind, node):
        affinity = pod["spec"].get("affinity", {}).get("nodeAffinity", {})
        if not (rule := affinity.get(f"{kind}DuringSchedulingIgnoredDuringExecution")):
            return True
        term = rule["nodeSelectorTerms"][0] if kind == "required" else rule[0]["preference"]
        return all(
            (node.name in f["values"]) == (f["operator"] == "In") for f in term["matchFields"]
        )

    def _fits(self, pod, node):
        there = pod, *self._bound_to(node.name)
        wanted = sum(read_pod(each).holds.cpu_millis for each in there)
        return (
            self._matches(pod, "required", node)
            and (pod["spec"]["containers"][0]["name"], node.name) not in self.barred
            and pod["spec"]["nodeSelector"].items() <= node.labels.items()
            and wanted <= node.allocatable.cpu_millis
            and all(
                sum((read_pod(each).devices or {}).get(name, 0) for each in there)
                <= node.devices.get(name, 0)
                for name in read_pod(pod).devices or ()
            )
        )

    def _run_kubelets(self):
        for name in self.api.objects["nodes"].keys() - self.cut:
            if self.now % LEASE_RENEWAL_SECONDS == 0:
                self._renew(name)
        for name, pod in self.pods().items():
            if (home := pod["spec"].get("nodeName")) is None or home in self.cut:
                continue
            if "deletionTimestamp" in pod["metadata"]:
                self.processes.pop(name, None)
                self.api.remove("pods", name)
                continue
            status = copy.deepcopy(pod["status"])
            merge(status, {"podIP": name, "containerStatuses": [self._container(name, pod, home)]})
            if status != pod["status"]:
                self.api.edit("pods", name, status=status)

    def _container(self, name, pod, home):
        own, stream = pod["spec"]["containers"][0], pod["metadata"]["labels"][labels.STREAM]
        if (home in self.without_image or own["image"] == "missing") and name not in self.processes:
            return {"name": own["name"], "state": {"waiting": {"reason": "ImagePullBackOff"}}}
        process = self.processes.setdefault(
            name, Process(name, stream, home, own["name"] == "worker")
        )
        resources = copy.deepcopy(own["resources"])
        if not self.enforces_limits and "containerStatuses" in pod["status"]:
            resources["limits"] = pod["status"]["containerStatuses"][0]["resources"]["limits"]
        return {
            "name": own["name"],
            "state": {"running": {}},
            "resources": resources,
            "started": process.is_worker or process.worker is not None,
            "ready": process.assignment is not None,
        }

    def _renew(self, name):
        spec = {"leaseDurationSeconds": 4 * LEASE_RENEWAL_SECONDS, "renewTime": str(self.now)}
        self.api.put("leases", {"metadata": {"name": name}, "spec": spec})

    # Agents and workers.

    def _alive(self, process):
        if process is None or process.node in self.cut or process.name not in self.processes:
            return False
        return "deletionTimestamp" not in self.api.objects["pods"][process.name]["metadata"]

    def _run_agents(self):
        for agent in self.processes.values():
            if agent.is_worker or not self._alive(agent):
                continue
            if agent.handed_over or not self._alive(agent.worker):
                selector = self.api.objects["services"][agent.stream]["spec"]["selector"]
                worker = self.processes.get(selector[labels.WORKER])
                if self._alive(worker) and worker.assignment and worker is not agent.worker:
                    agent.worker, agent.handed_over = worker, False
            if self._alive(agent.worker):
                agent.worker.frames += 10
                if agent.stream in self.agent_millis:
                    agent.worker.agent_cpu_seconds += self._agent_cores(agent)
                    agent.worker.agent_seconds += 1

    def _agent_cores(self, agent):
        """The agents of a node starve alike once they need more than its one core."""
        there = [p for p in self.processes.values() if p.node == agent.node and not p.is_worker]
        needed = sum(self.agent_millis.get(each.stream, 0) for each in there)
        return self.agent_millis[agent.stream] / max(needed, 1000)

    def _deleting(self, pod):
        name, stream = pod["metadata"]["name"], pod["metadata"]["labels"][labels.STREAM]
        stops = self.serving_node(stream) and not self.serving_node(stream, without=name)
        if stops and not self._was_relieved(self.processes[name]):
            self.stopped.append(name)

    def _was_relieved(self, old):
        """By an agent that did serve, and whose node was cut off too lately for anyone to know."""
        unnoticed = self.cut - self.runtime.detector.silent
        return not old.is_worker and any(
            new.stream == old.stream and new.worker is old.worker and new.node in unnoticed
            for new in self.processes.values()
        )

    async def _connect(self, host, port):
        pod = self.api.objects["pods"].get(host)
        return pod is not None and pod["spec"]["nodeName"] not in self.cut | self.hidden

    def _worker_at(self, url):
        worker = self.processes.get(url.removeprefix("http://").partition(":")[0])
        return worker if worker and worker.node not in self.cut | self.hidden | self.mute else None

    def _agents_of(self, worker):
        return [p for p in self.processes.values() if p.worker is worker and self._alive(p)]

    async def report(self, stream, url):
        if (worker := self._worker_at(url)) is None:
            return None
        masks = worker.assignment.stream.masks if worker.assignment else ()
        masks = masks if self.can_mask else None
        if worker.assignment is None:
            unassigned = State(ok=False, reason="Unassigned")
            return Report(boot_id=worker.name, models=unassigned, masks=masks)
        agent, frames = bool(self._agents_of(worker)), worker.frames
        held = [size * 2**20 for size in self.mebibytes.get(worker.stream, ())] or [None, None]
        return report(
            memory_bytes=held[0],
            agent_memory_bytes=held[1],
            agent=agent,
            masks=masks,
            slowness=self.slowness.get(worker.node, 1),
            boot_id=worker.name,
            assignment_digest=worker.assignment.digest,
            setting=worker.assignment.setting,
            totals=Totals(
                frames=frames,
                results=frames,
                audits=frames,
                audits_correct=frames,
                agent_cpu_seconds=worker.agent_cpu_seconds,
                agent_seconds=worker.agent_seconds,
            ),
            age_seconds=0.1 if agent else None,
            **({"models": _FAILING} if worker.name in self.without_device else {}),
        )

    async def assign(self, stream, url, assignment):
        if worker := self._worker_at(url):
            worker.assignment = assignment
        return worker is not None

    async def tell_of_suspension(self, stream, url):
        self.suspended.add(stream.name)

    async def hand_over(self, stream, url):
        if worker := self._worker_at(url):
            for agent in self._agents_of(worker):
                agent.handed_over = True
