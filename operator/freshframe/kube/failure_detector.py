"""Finds a node that is cut off in seconds, where Kubernetes takes most of a minute.

Two witnesses must agree. First, none of our pods there takes a connection from us: the node is
*silent*. That alone could as well mean that we are cut off. So second, the API server, asked just
now, must show that the kubelet has gone quiet too. Only then is the node *lost*.

A kubelet renews its Lease only every ten seconds, which is too rare. But it confirms a resize at
once, so one worker's CPU is raised by a step to make it speak. Time is counted in checks
that were made, so neither a stalled operator nor a slow API server brings a verdict nearer.
"""

import asyncio
import contextlib
import logging
import socket
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn

from freshframe.kube.client.api import LEASES, Api, Refused
from freshframe.kube.client.lease import seconds_since_written
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.pods import Pod, read_pod
from freshframe.kube.objects.quantities import CPU_STEP_MILLIS, Cpu
from freshframe.kube.writing.writes import resize
from freshframe_inference.protocol import AGENT_METRICS_PORT, WORKER_PORT, Fault

log = logging.getLogger(__name__)

CHECK_SECONDS = 1.0
SILENT_CHECKS = 3
UNCONFIRMED_CHECKS = 4
_CONNECT_SECONDS = 5.0
"""Longer than a check, so that a congested link still counts as one."""
_API_SECONDS = 2.0
_LATE_RENEWAL_SECONDS = 2
_PODS_TRIED = 4
_NODES_PER_SECOND = 20
"""In a larger cluster, a node that answers is tried less often."""
_PORTS = {Component.WORKER: WORKER_PORT, Component.AGENT: AGENT_METRICS_PORT}


async def answers(host: str, port: int) -> bool:
    """The kernel answers, however busy the process is. A refusal is an answer too."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.setblocking(False)
            async with asyncio.timeout(_CONNECT_SECONDS):
                await asyncio.get_running_loop().sock_connect(probe, (host, port))
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return True


@dataclass
class _Suspicion:
    renewal: str | None = None
    unrenewed_checks: int = 0
    resized: tuple[Pod, Cpu] | None = None
    unconfirmed_checks: int = 0
    kubelet_spoke: bool = False
    lost: bool = False


class FailureDetector:
    def __init__(
        self,
        api: Api,
        on_change: Callable[[], None],
        connect: Callable[[str, int], Awaitable[bool]] = answers,
    ) -> None:
        self.pods: Mapping[str, Sequence[Pod]] = {}
        """Ours that have an address, by node. A node with none is not checked."""
        self._api = api
        self._on_change = on_change
        self._connect = connect
        self._checks = 0
        self._missed: Counter[str] = Counter()
        self._suspicions: dict[str, _Suspicion] = {}
        self._probes: set[asyncio.Task[None]] = set()

    @property
    def silent(self) -> frozenset[str]:
        return frozenset(self._suspicions)

    @property
    def lost(self) -> frozenset[str]:
        return frozenset(node for node, suspicion in self._suspicions.items() if suspicion.lost)

    async def run(self) -> NoReturn:
        try:
            while True:
                await asyncio.gather(self.check(), asyncio.sleep(CHECK_SECONDS))
        finally:
            for probe in self._probes:
                probe.cancel()
            self._missed.clear()
            self._suspicions.clear()

    async def check(self) -> None:
        self._checks += 1
        for node in self._missed.keys() - self.pods.keys():
            self._clear(node)
        turns = 1 + len(self.pods) // _NODES_PER_SECOND
        for turn, (node, pods) in enumerate(self.pods.items(), self._checks):
            if self._missed[node] or turn % turns == 0:
                self._probe(node, pods[: _PODS_TRIED if self._missed[node] else 1])
        silent = [node for node, missed in self._missed.items() if missed >= SILENT_CHECKS]
        await asyncio.gather(*map(self._examine, silent))

    def _probe(self, node: str, pods: Sequence[Pod]) -> None:
        async def probe(pod: Pod) -> None:
            if pod.ip and await self._connect(pod.ip, _PORTS[pod.component]):
                self._clear(node)

        self._missed[node] += 1
        for pod in pods:
            task = asyncio.create_task(probe(pod))
            self._probes.add(task)
            task.add_done_callback(self._probes.discard)

    def _clear(self, node: str) -> None:
        del self._missed[node]
        if suspicion := self._suspicions.pop(node, None):
            if suspicion.lost:
                log.info("the node is back", extra={"node": node})
            self._on_change()

    async def _examine(self, node: str) -> None:
        if node not in self._missed:
            return  # it has just answered
        if (suspicion := self._suspicions.get(node)) is None:
            suspicion = self._suspicions[node] = _Suspicion()
            self._on_change()
        with contextlib.suppress(Fault, TimeoutError):
            async with asyncio.timeout(_API_SECONDS):
                lost = await self._lease_is_overdue(node, suspicion)
                lost = lost or await self._resize_is_ignored(node, suspicion)
            if lost != suspicion.lost and self._suspicions.get(node) is suspicion:
                suspicion.lost = lost
                news = "is cut off" if lost else "does not answer us, but its kubelet is well"
                log.warning("the node %s", news, extra={"node": node})
                self._on_change()

    async def _lease_is_overdue(self, node: str, suspicion: _Suspicion) -> bool:
        lease = await self._api.call("GET", LEASES.path("kube-node-lease", node))
        spec, earlier = lease["spec"], suspicion.renewal
        suspicion.renewal = spec.get("renewTime")
        suspicion.unrenewed_checks += 1
        if earlier not in (None, suspicion.renewal):
            suspicion.kubelet_spoke, suspicion.unrenewed_checks = True, 0
        age = seconds_since_written(lease, self._api.server_time)
        due: float = spec["leaseDurationSeconds"] / 4 + _LATE_RENEWAL_SECONDS
        return max(age, suspicion.unrenewed_checks * CHECK_SECONDS) > due

    async def _resize_is_ignored(self, node: str, suspicion: _Suspicion) -> bool:
        if suspicion.kubelet_spoke:
            return False
        if suspicion.unconfirmed_checks >= UNCONFIRMED_CHECKS:
            return True
        suspicion.resized = suspicion.resized or _a_resize_among(self.pods.get(node, ()))
        if suspicion.resized is None:
            return False
        write = resize(*suspicion.resized)
        try:  # sent again at each check, since the answer is the pod as it is now
            pod = read_pod(
                await self._api.call(
                    write.method, write.path, write.body, content_type=write.content_type
                )
            )
        except Refused:
            return False
        assert isinstance(pod, Pod)
        suspicion.kubelet_spoke = pod.cpu_in_force != suspicion.resized[0].cpu_in_force or bool(
            pod.resize_fault
        )
        suspicion.unconfirmed_checks += not suspicion.kubelet_spoke
        return suspicion.unconfirmed_checks >= UNCONFIRMED_CHECKS


def _a_resize_among(pods: Sequence[Pod]) -> tuple[Pod, Cpu] | None:
    for pod in pods:
        if pod.component is Component.WORKER and pod.cpu_in_force:
            if pod.deleted or pod.on_device:
                continue
            # Both, since a kubelet that enforces no limits reports none that has changed.
            request = max(pod.cpu.request_millis, pod.cpu_in_force.request_millis)
            limit = max(pod.cpu.limit_millis, pod.cpu_in_force.limit_millis)
            return pod, Cpu(request + CPU_STEP_MILLIS, limit + CPU_STEP_MILLIS)
    return None
