"""From orders and what exists, the writes that take each stream one step on. No I/O.

A worker's CPU limit is its share, and needs no room on the node, so it is set at once. Its request
follows as room allows: it shrinks at once, and grows only into CPU that the kubelet has already
freed. So no resize is deferred, and no new pod loses a race against one.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from freshframe.control.runtime import Order
from freshframe.kube import labels
from freshframe.kube.api import MERGE, PODS, SECRETS, SERVICES, STRATEGIC, Json
from freshframe.kube.children import Children, Cpu
from freshframe.kube.labels import Component
from freshframe.kube.nodes import CPU_STEP_MILLIS, Capacity, whole_steps
from freshframe.kube.pods import Pod
from freshframe.kube.snapshot import Service
from freshframe.resources.units import format_bandwidth
from freshframe_inference.protocol import State

START_LIMIT_MILLIS = 1000
"""Lent to a worker until it is warm. On a share of 50m its start would take half a minute."""

_NO_WORKER = "none"
_LEAST_BANDWIDTH_BPS = 1000  # below this the annotation fails a sandbox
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
class Owned:
    """What one stream should own, and what it does."""

    children: Children
    service: Service | None
    pods: Sequence[Pod]
    """Oldest first."""
    current: frozenset[str]
    """The names of the pods that need no replacing."""

    def live(self, component: Component) -> list[Pod]:
        return [p for p in self.pods if p.component is component and p.name in self.current]


@dataclass(frozen=True)
class Goal:
    """Where a stream's worker should be, and with what CPU once it is warm."""

    node: str
    cpu: Cpu

    def progress(self, owned: Owned) -> State:
        """The `ResourcesApplied` condition."""
        there = [pod for pod in owned.live(Component.WORKER) if pod.node == self.node]
        if not there:
            return State(ok=False, reason="Starting", message=f"no worker on {self.node} yet")
        pod, share = there[-1], f"{self.cpu.limit_millis}m"
        if fault := pod.fault or pod.resize_fault:
            return fault
        if pod.cpu_in_force is None:
            return State(ok=False, reason="Starting", message=f"{pod.name} is starting")
        if not pod.cpu == pod.cpu_in_force == self.cpu:
            return State(ok=False, reason="Resizing", message=f"{pod.name} is going to {share}")
        return State(ok=True, reason="Applied", message=f"{pod.name} has {share}")


class Pass:
    """One pass over all orders, which hands out each node's free CPU as it goes."""

    def __init__(
        self, orders: Sequence[Order], capacity: Capacity, new_suffix: Callable[[], str]
    ) -> None:
        self._new_suffix = new_suffix
        self._free_millis = Counter(capacity.unrequested_millis)
        planned: Counter[str] = Counter()
        for order in orders:
            if order.node and order.setting:
                planned[order.node] += order.setting.cpu_millis
        # Since the plan was made, an agent may have come to need some of what it gave away.
        self._affordable = {
            node.name: node.cpu_millis / planned[node.name]
            for node in capacity.nodes
            if planned[node.name] > node.cpu_millis
        }

    def goal(self, order: Order) -> Goal:
        assert order.node and order.setting
        share = _at_least_a_step(order.setting.cpu_millis)
        request = _at_least_a_step(share * self._affordable.get(order.node, 1))
        return Goal(order.node, Cpu(request, share))

    def writes(self, order: Order, owned: Owned) -> list[Write]:
        """In the order in which they must be sent."""
        if order.setting is None:
            return [_delete(owned, pod) for pod in owned.pods if not pod.deleted]
        goal = self.goal(order)
        wants_agent = not owned.children.settings.agent.external
        agents = owned.live(Component.AGENT)[:1] if wants_agent else []
        retired = {worker.name for worker in order.retire}
        retired |= {p.name for p in owned.pods if p.component is Component.AGENT} - {
            agent.name for agent in agents
        }
        target = next((p for p in owned.pods if order.target and p.name == order.target.name), None)
        starts_agent = wants_agent and not agents

        writes: list[Write] = []
        if target and not target.deleted:
            writes += self._resize(owned, target, goal, order.warm)
            writes += _annotate(owned, target, order.setting.bandwidth_bps)
        # The Secret cannot be read back, so it is offered whenever an agent may be lacking it.
        lacking = starts_agent or any(
            agent.fault and agent.fault.reason == "CreateContainerConfigError" for agent in agents
        )
        writes += _address(order, owned, offer_secret=lacking)
        writes += [_delete(owned, p) for p in owned.pods if p.name in retired and not p.deleted]
        if starts_agent:
            writes.append(_create(owned, owned.children.agent(self._new_suffix())))
        if target is None:
            writes.append(self._start_worker(owned, goal))
        return writes

    def _start_worker(self, owned: Owned, goal: Goal) -> Write:
        suffix = self._new_suffix()
        cpu = Cpu(self._claim(goal, held_millis=0), goal.cpu.limit_millis)
        return _boosted(
            cpu, lambda cpu: _create(owned, owned.children.worker(suffix, goal.node, cpu))
        )

    def _resize(self, owned: Owned, pod: Pod, goal: Goal, warm: bool) -> Iterator[Write]:
        def resize(cpu: Cpu) -> Write:
            container = {"name": Component.WORKER, "resources": cpu.resources()}
            body = {"spec": {"containers": [container]}}
            return Write("PATCH", f"{_path(owned, pod)}/resize", body, STRATEGIC, _GONE)

        held_millis = max(pod.cpu.request_millis, (pod.cpu_in_force or pod.cpu).request_millis)
        cpu = Cpu(self._claim(goal, held_millis), goal.cpu.limit_millis)
        if pod.cpu != (cpu if warm else _with_boost(cpu)) and not pod.crashed:
            yield resize(cpu) if warm else _boosted(cpu, resize)

    def _claim(self, goal: Goal, held_millis: int) -> int:
        """As much of the goal's request as the node can give now."""
        within_reach = held_millis + max(self._free_millis[goal.node], 0)
        request = _at_least_a_step(min(goal.cpu.request_millis, within_reach))
        self._free_millis[goal.node] -= max(request - held_millis, 0)
        return request


def _at_least_a_step(millis: float) -> int:
    return max(whole_steps(millis), CPU_STEP_MILLIS)


def _with_boost(cpu: Cpu) -> Cpu:
    return Cpu(cpu.request_millis, max(cpu.limit_millis, START_LIMIT_MILLIS))


def _boosted(cpu: Cpu, write: Callable[[Cpu], Write]) -> Write:
    """A LimitRange or ResourceQuota may forbid the loan and still allow the share."""
    boosted = _with_boost(cpu)
    return replace(write(boosted), if_forbidden=write(cpu) if boosted != cpu else None)


def _annotate(owned: Owned, pod: Pod, bandwidth_bps: int) -> Iterator[Write]:
    """Only once the sandbox exists, so that a network that reads the value once finds none."""
    bandwidth = format_bandwidth(max(bandwidth_bps, _LEAST_BANDWIDTH_BPS))
    if pod.sandbox and pod.bandwidth != bandwidth:
        annotations = {labels.INGRESS_BANDWIDTH: bandwidth, labels.SANDBOX: pod.sandbox}
        body = {"metadata": {"annotations": annotations}}
        yield Write("PATCH", _path(owned, pod), body, MERGE, _GONE)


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
    elif service != Service(service.owner_uid, worker, children.service_type, children.secret_name):
        body = {
            "metadata": {"annotations": {labels.TOKENS: children.secret_name}},
            "spec": {"type": children.service_type, "selector": {labels.WORKER: worker}},
        }
        yield Write("PATCH", SERVICES.path(stream.namespace, stream.name), body, MERGE, vital=True)


def _path(owned: Owned, pod: Pod) -> str:
    return PODS.path(owned.children.stream.namespace, pod.name)


def _create(owned: Owned, pod: Json) -> Write:
    return Write("POST", PODS.path(owned.children.stream.namespace), pod)


def _delete(owned: Owned, pod: Pod) -> Write:
    """A pod that we delete serves nobody. If it hung or were starting, it would hold its room."""
    body = {"gracePeriodSeconds": _DELETE_GRACE_SECONDS}
    return Write("DELETE", _path(owned, pod), body, harmless_status=_GONE)
