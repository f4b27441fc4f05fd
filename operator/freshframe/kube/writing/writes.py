"""From orders and what exists, the writes that take each stream one step on. No I/O.

A worker's CPU limit needs no room on the node, so it is set at once. Its request is its share,
and follows as room allows: it shrinks at once, and grows only into CPU that the kubelet has
already freed. So no resize is deferred, and no new pod loses a race against one. An
agent's request follows its measured cost in the same way. A worker on a device is never resized.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from freshframe.control.runtime import Order
from freshframe.kube.client.api import MERGE, PODS, SECRETS, SERVICES, STRATEGIC, Json
from freshframe.kube.objects import labels
from freshframe.kube.objects.children import memory_quantity
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.limits import Limits
from freshframe.kube.objects.pods import Pod
from freshframe.kube.objects.quantities import CPU_STEP_MILLIS, Cpu, Qos, amount, whole_steps
from freshframe.kube.reading.inventory import Owned
from freshframe.kube.reading.nodes import Capacity
from freshframe.kube.writing.device_turns import Turns
from freshframe.kube.writing.memory import memory_for
from freshframe.resources.units import format_bandwidth
from freshframe_inference.protocol import Setting, State

START_LIMIT_MILLIS = 1000
"""Lent to a worker until it is warm. On a share of 50m its start would take half a minute."""
START_REQUEST_MILLIS = 400
"""Lent too, from half of what is free. Under contention the kernel shares out CPU by requests."""

_NO_WORKER = "none"
_BANDWIDTH_MARGIN_BPS = 500_000
"""For what reaches a worker besides its frames: requests, and acknowledgements of results."""
_BURST_FACTOR = 10
"""A stream that watches can spend in a second what it has saved in ten."""
_DELETE_GRACE_SECONDS = 2
_GONE, _EXISTS = 404, 409


@dataclass(frozen=True)
class Write:
    method: str
    path: str
    body: Json | None = None
    content_type: str = "application/json"
    harmless_status: int | None = None
    if_forbidden: "Write | None" = None
    vital: bool = False
    """The stream's later writes make no sense without this one."""


@dataclass(frozen=True)
class Goal:
    """Where a stream's worker should be, and with what CPU once it is warm."""

    node: str
    cpu: Cpu
    share_millis: int
    """The least limit that will do."""
    waits: State | None = None

    def progress(self, owned: Owned) -> State:
        """The `ResourcesApplied` condition."""
        if self.waits:
            return self.waits
        there = [pod for pod in owned.live(Component.WORKER) if pod.node == self.node]
        if not there:
            return State(ok=False, reason="Starting", message=f"no worker on {self.node} yet")
        pod, share = there[-1], f"{self.share_millis}m"
        if fault := pod.fault or pod.resize_fault:
            return fault
        if pod.cpu_in_force is None:
            return State(ok=False, reason="Starting", message=f"{pod.name} is starting")
        # A kubelet that enforces no limits goes on reporting the first.
        applied = pod.cpu_in_force.request_millis == pod.cpu.request_millis and not pod.resizing
        if not (pod.on_device or (applied and pod.cpu == self.cpu)):
            return State(ok=False, reason="Resizing", message=f"{pod.name} is going to {share}")
        return State(ok=True, reason="Applied", message=f"{pod.name} has {share}")


class Pass:
    """One pass over all orders, which hands out each node's free CPU as it goes."""

    def __init__(
        self,
        orders: Sequence[Order],
        capacity: Capacity,
        new_suffix: Callable[[], str],
        silent: Collection[str] = (),
        turns: Turns | None = None,
    ) -> None:
        """Nothing is resized on the `silent` nodes, where the failure detector does that."""
        self._silent = silent
        self._turns = turns or Turns()
        self._new_suffix = new_suffix
        self._free_millis = Counter(capacity.unrequested_millis)
        self._free_bytes = Counter(capacity.unrequested_bytes)
        planned: Counter[str] = Counter()
        room = Counter({node.name: node.cpu_millis for node in capacity.nodes})
        for order in orders:
            if order.node and order.setting:
                planned[order.node] += order.setting.cpu_millis
                room[order.node] -= order.stream.sidecar_cpu_millis
            if order.agent_node and (agent := order.stream.agent):
                planned[order.agent_node] += order.agent_cpu_millis
                room[order.agent_node] -= agent.sidecar_cpu_millis
        # Agents may have outgrown a node, or others' pods have come since the plan was made.
        self._affordable = {
            node.name: room[node.name] / planned[node.name]
            for node in capacity.nodes
            if planned[node.name] > max(room[node.name], 0)
        }

    def goal(self, order: Order, owned: Owned) -> Goal:
        assert order.node and order.setting
        share = _at_least_a_step(order.setting.cpu_millis)
        request = _at_least_a_step(share * self._affordable.get(order.node, 1))
        name = order.target and order.target.name
        qos = next((pod.qos for pod in owned.pods if pod.name == name), Qos.BURSTABLE)
        cpu = Cpu(request, order.setting.cpu_limit_millis or share)
        waits = self._turns.waiting.get(owned.resource.metadata.uid or "")
        return Goal(order.node, owned.children.limits.fit_cpu(cpu, qos), share, waits)

    def writes(self, order: Order, owned: Owned) -> list[Write]:
        """In the order in which they must be sent."""
        if order.hold and not owned.has_pool:
            return []
        if order.hold:
            return [*self._agent_and_address(order, owned), *self._follow_memory(owned)]
        if order.setting is None:
            return [_delete(pod) for pod in owned.pods if not pod.deleted]
        goal = self.goal(order, owned)
        pods = {pod.name: pod for pod in owned.pods if not pod.deleted}
        target = pods.get(order.target.name) if order.target else None

        writes: list[Write] = []
        if target and target.node not in self._silent:
            if not target.on_device:
                writes += self._resize(target, goal, order, owned.children.limits)
            writes += _annotate(target, None if order.loading else order.setting)
        writes += self._agent_and_address(order, owned)
        writes += [_delete(pods[worker.name]) for worker in order.retire if worker.name in pods]
        if target is None and not goal.waits:
            self._free_millis[goal.node] -= order.stream.sidecar_cpu_millis
            first = self._turns.stopping.get(owned.resource.metadata.uid or "", ())
            writes += [replace(_delete(pod), vital=True) for pod in first]
            writes.append(self._start_worker(owned, goal))
        return [*writes, *self._follow_memory(owned)]

    def _follow_memory(self, owned: Owned) -> Iterator[Write]:
        for pod in owned.pods:
            if pod.name in owned.current and pod.node and pod.node not in self._silent:
                request, limit = memory_for(pod, owned, self._free_bytes[pod.node])
                if (request, limit) != (pod.memory_bytes, pod.memory_limit_bytes):
                    self._free_bytes[pod.node] -= max(request - pod.memory_bytes, 0)
                    sizes = {"requests": request, "limits": limit}
                    yield _resized(
                        pod, {k: {"memory": memory_quantity(v)} for k, v in sizes.items()}
                    )

    def _agent_and_address(self, order: Order, owned: Owned) -> list[Write]:
        children = owned.children
        agents = [p for p in owned.pods if p.component is Component.AGENT and not p.deleted]
        if children.settings.agent.external:
            return [*_address(order, owned, offer_secret=False), *map(_delete, agents)]
        wanted = _wanted_agent(owned.live(Component.AGENT), order.agent_node)
        # The Secret cannot be read back, so it is offered whenever an agent may be lacking it.
        lacking = not wanted or (
            wanted.fault is not None and wanted.fault.reason == "CreateContainerConfigError"
        )
        spent = _spent_agents(agents, wanted, self._silent)
        writes = [*_address(order, owned, lacking), *map(_delete, spent)]
        node = order.agent_node
        millis = _at_least_a_step(order.agent_cpu_millis * self._affordable.get(node or "", 1))
        if wanted is None:
            millis = self._claim(node, millis, 0) if node else millis
            pod = children.agent(self._new_suffix(), owned.agent_avoids, node, millis)
            writes.append(_create(pod))
        elif node and wanted.node == node and wanted.running and node not in self._silent:
            millis = self._claim(node, millis, _held_millis(wanted))
            cpu = children.agent_cpu(millis, wanted.cpu.limit_millis)
            cpu = children.limits.in_class(cpu, wanted.qos)
            if cpu.request_millis != wanted.cpu.request_millis:
                writes.append(resize(wanted, cpu))
        return writes

    def _start_worker(self, owned: Owned, goal: Goal) -> Write:
        suffix, children = self._new_suffix(), owned.children
        loan_millis = min(START_REQUEST_MILLIS, self._free_millis[goal.node] // 2)
        if children.accelerator:  # it keeps what it starts with
            request_millis = goal.share_millis
            self._free_millis[goal.node] -= request_millis
        else:
            request_millis = self._claim(goal.node, max(goal.cpu.request_millis, loan_millis), 0)
        wanted, plain = _cpus(request_millis, goal, children.limits, warm=False)
        return _preferring(
            wanted, plain, lambda cpu: _create(children.worker(suffix, goal.node, cpu))
        )

    def _resize(self, pod: Pod, goal: Goal, order: Order, limits: Limits) -> Iterator[Write]:
        loan_millis = pod.cpu.request_millis if order.starting and not pod.fault else 0
        request_millis = self._claim(
            goal.node, max(goal.cpu.request_millis, loan_millis), _held_millis(pod)
        )
        wanted, plain = _cpus(request_millis, goal, limits, order.warm, pod.qos)
        if pod.cpu != wanted and not pod.crashed:
            # A warm worker that has had to make do lets the refusal show.
            made_do = order.warm and pod.cpu == plain
            yield _preferring(wanted, wanted if made_do else plain, partial(resize, pod))

    def _claim(self, node: str, wanted_millis: int, held_millis: int) -> int:
        """As much of a request as the node can give now."""
        within_reach = held_millis + max(self._free_millis[node], 0)
        request = _at_least_a_step(min(wanted_millis, within_reach))
        self._free_millis[node] -= max(request - held_millis, 0)
        return request


def _at_least_a_step(millis: float) -> int:
    return max(whole_steps(millis), CPU_STEP_MILLIS)


def _held_millis(pod: Pod) -> int:
    return max(pod.cpu.request_millis, (pod.cpu_in_force or pod.cpu).request_millis)


def _cpus(
    request_millis: int, goal: Goal, limits: Limits, warm: bool, qos: Qos = Qos.BURSTABLE
) -> tuple[Cpu, Cpu]:
    """As it is wanted, and with nothing above the share."""
    limit_millis = max(goal.cpu.limit_millis, 0 if warm else START_LIMIT_MILLIS)
    wanted = Cpu(request_millis, limit_millis)
    plain = Cpu(min(request_millis, goal.cpu.request_millis), goal.share_millis)
    return limits.fit_cpu(wanted, qos), limits.fit_cpu(plain, qos)


def _preferring(wanted: Cpu, plain: Cpu, write: Callable[[Cpu], Write]) -> Write:
    """A ResourceQuota may forbid a limit for starting or for bursts, and still allow the share."""
    return replace(write(wanted), if_forbidden=write(plain) if wanted != plain else None)


def resize(pod: Pod, cpu: Cpu) -> Write:
    return _resized(pod, cpu.resources())


def _resized(pod: Pod, resources: Json) -> Write:
    body = {"spec": {"containers": [{"name": pod.component, "resources": resources}]}}
    return Write("PATCH", f"{_path(pod)}/resize", body, STRATEGIC, _GONE)


def _wanted_agent(live: Sequence[Pod], node: str | None) -> Pod | None:
    """None if there is none for this node. Of two that were made for it, one that has started."""
    if not live or (node and node not in (live[-1].node, live[-1].prefers)):
        return None
    alike = [agent for agent in live if agent.prefers == live[-1].prefers]
    return next((agent for agent in alike if agent.started), alike[0])


def _spent_agents(agents: Sequence[Pod], wanted: Pod | None, silent: Collection[str]) -> list[Pod]:
    """One that may be sending is kept until the wanted one has reached the worker, and answers."""
    others = [agent for agent in agents if agent is not wanted]
    if not others or (wanted and wanted.started and wanted.node not in silent):
        return others
    # The kubelet's word that one has started comes a moment late.
    sending = [a for a in others if a.started] or [a for a in others if a.running][:1]
    return [agent for agent in others if agent not in sending]


def _annotate(pod: Pod, setting: Setting | None) -> Iterator[Write]:
    """A ceiling well above the share, which the agent's pacing holds. None lifts it.

    It is set only once the sandbox exists, so that a network that reads it once finds none.
    """
    if not pod.sandbox:
        return
    if setting is None:
        if pod.bandwidth:
            yield _annotation(pod, None, None)
        return
    peak_bps = setting.bandwidth_bps * (_BURST_FACTOR if setting.cpu_limit_millis else 1)
    least = 1.25 * peak_bps + _BANDWIDTH_MARGIN_BPS
    # Set low in its range, it outlasts a plan that goes to and fro between two resolutions.
    if not (pod.bandwidth and least <= amount(pod.bandwidth) <= 4 * least):
        yield _annotation(pod, format_bandwidth(1500 * round(least / 1000)), pod.sandbox)


def _annotation(pod: Pod, bandwidth: str | None, sandbox: str | None) -> Write:
    annotations = {labels.INGRESS_BANDWIDTH: bandwidth, labels.SANDBOX: sandbox}
    return Write("PATCH", _path(pod), {"metadata": {"annotations": annotations}}, MERGE, _GONE)


def _address(order: Order, owned: Owned, offer_secret: bool) -> Iterator[Write]:
    """The Secret and the Service. Without them an agent would send to a stranger, or nowhere."""
    children, service = owned.children, owned.service
    stream = children.stream
    if offer_secret or service is None or service.secret_name != children.secret_name:
        path = SECRETS.path(stream.namespace)
        yield Write("POST", path, children.secret(), harmless_status=_EXISTS, vital=True)
    worker = order.serving.name if order.serving else (service and service.worker) or _NO_WORKER
    if service is None:
        yield Write("POST", SERVICES.path(stream.namespace), children.service(worker), vital=True)
    elif (service.worker, service.type, service.port, service.secret_name) != (
        worker,
        children.service_type,
        children.service_port,
        children.secret_name,
    ):
        spec = children.service(worker)["spec"]
        if service.port == children.service_port:
            del spec["ports"]  # which would lose a node port that the user has chosen
        body = {"metadata": {"annotations": {labels.TOKENS: children.secret_name}}, "spec": spec}
        yield Write("PATCH", SERVICES.path(stream.namespace, stream.name), body, MERGE, vital=True)


def _path(pod: Pod) -> str:
    return PODS.path(pod.namespace, pod.name)


def _create(pod: Json) -> Write:
    return Write("POST", PODS.path(pod["metadata"]["namespace"]), pod)


def _delete(pod: Pod) -> Write:
    """A pod that we delete serves nobody. If it hung or were starting, it would hold its room."""
    body = {"gracePeriodSeconds": _DELETE_GRACE_SECONDS}
    return Write("DELETE", _path(pod), body, harmless_status=_GONE)
