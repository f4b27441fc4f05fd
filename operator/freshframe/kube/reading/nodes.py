"""What each node really has for streams, once other pods have theirs."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import median_low

from freshframe.control.planning.estimate import LEAST_RESERVE_MILLIS
from freshframe.control.runtime import Node, Units
from freshframe.kube.client.api import Json
from freshframe.kube.objects import labels
from freshframe.kube.objects.children import Children
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.pods import AnyPod, Pod
from freshframe.kube.objects.quantities import Resources, extended_resources, whole_steps
from freshframe.resources.pods import DEFAULT_WORKER_MEMORY, Toleration, WorkerPod
from freshframe.resources.units import parse_quantity

_QUOTA_PERIOD_SECONDS = 0.1
_CORDON = {"key": "node.kubernetes.io/unschedulable", "effect": "NoSchedule"}
_SPARE_WORKER = Resources(0, round(parse_quantity(DEFAULT_WORKER_MEMORY)), 1)
"""Left free on each node, so that a worker can be replaced before it is removed."""


@dataclass(frozen=True)
class Taint:
    key: str
    value: str
    effect: str

    def is_borne_by(self, toleration: Toleration) -> bool:
        return (
            toleration.effect in (None, self.effect)
            and (toleration.key or self.key) == self.key
            and (toleration.operator == "Exists" or (toleration.value or "") == self.value)
        )


@dataclass(frozen=True)
class KubeNode:
    """A Kubernetes node, read from the API's JSON."""

    name: str
    labels: Mapping[str, str]
    ready: bool
    taints: tuple[Taint, ...]
    allocatable: Resources
    bandwidth: str | None
    devices: Mapping[str, int] = field(default_factory=dict)

    @property
    def bandwidth_bps(self) -> int | None:
        """None where the annotation is absent or no quantity from 1k to 1P."""
        try:
            bits = parse_quantity(self.bandwidth or "")
        except ValueError:
            return None
        return round(bits) if 1e3 <= bits <= 1e15 else None

    def admits(self, tolerations: Sequence[Toleration] | None, effect: str | None = None) -> bool:
        """Whether they bear all its taints, or all that have this effect."""
        taints = (taint for taint in self.taints if effect in (None, taint.effect))
        return all(any(map(taint.is_borne_by, tolerations or ())) for taint in taints)

    def takes(self, placing: WorkerPod) -> bool:
        selected = (placing.node_selector or {}).items() <= self.labels.items()
        return selected and self.admits(placing.tolerations)


def read_node(node: Json) -> KubeNode:
    metadata, spec, status = node["metadata"], node.get("spec", {}), node.get("status", {})
    conditions = {c["type"]: c["status"] for c in status.get("conditions", ())}
    # Kubernetes adds this taint too, but a moment later.
    cordon = [_CORDON] if spec.get("unschedulable") else []
    return KubeNode(
        name=metadata["name"],
        labels=metadata.get("labels", {}),
        ready=conditions.get("Ready") == "True",
        taints=tuple(
            Taint(taint["key"], taint.get("value", ""), taint["effect"])
            for taint in (*spec.get("taints", ()), *cordon)
            if taint["effect"] != "PreferNoSchedule"
        ),
        allocatable=Resources.of(status.get("allocatable", {})),
        bandwidth=metadata.get("annotations", {}).get(labels.NODE_BANDWIDTH),
        devices=extended_resources(status.get("allocatable", {})),
    )


class Nodes:
    """The cluster's nodes in one pass, with what the failure detector says of them."""

    def __init__(
        self, nodes: Sequence[KubeNode], silent: frozenset[str], lost: frozenset[str]
    ) -> None:
        self.silent, self.lost = silent, lost
        self.known = {node.name for node in nodes}
        self.usable = {node.name: node for node in nodes if node.ready and node.name not in lost}
        self._open: dict[object, frozenset[str] | None] = {}
        self._taking: dict[object, frozenset[str]] = {}

    def open_to(self, tolerations: tuple[Toleration, ...] | None) -> frozenset[str] | None:
        """Where a new worker may go; None for all. We could not assign one on a silent node."""
        if tolerations not in self._open:
            names = frozenset(n for n, node in self.usable.items() if node.admits(tolerations))
            names = names - self.silent or names
            self._open[tolerations] = None if len(names) == len(self.usable) else names
        return self._open[tolerations]

    def keeps(self, name: str, tolerations: Sequence[Toleration] | None) -> bool:
        """Whether Kubernetes lets a pod stay there."""
        node = self.usable.get(name)
        return node is not None and (not node.taints or node.admits(tolerations, "NoExecute"))

    def taking(self, placing: WorkerPod) -> frozenset[str]:
        key = tuple((placing.node_selector or {}).items()), placing.tolerations
        if key not in self._taking:
            self._taking[key] = frozenset(
                n for n, node in self.usable.items() if node.takes(placing)
            )
        return self._taking[key]


@dataclass(frozen=True)
class Capacity:
    nodes: tuple[Node, ...]
    """What the controller may share out."""
    unrequested_millis: Mapping[str, int]
    """The CPU that a request may take at this moment, headroom included."""
    unrequested_units: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """The units that a new pod may take at this moment, by node and extended resource."""
    unrequested_bytes: Mapping[str, int] = field(default_factory=dict)
    """The memory that a request may grow by at this moment."""


def measure_capacity(
    kube_nodes: Iterable[KubeNode],
    all_pods: Iterable[AnyPod],
    streams: Sequence[Children],
    awaiting_agent: Sequence[Children],
    headroom_millis: int,
    sidecars: Resources | None = None,
) -> Capacity:
    """The agents' CPU is the controller's to plan. Their memory and pod slots are taken off here,
    also for those yet to come, since workers could fill every node.

    `sidecars` is what others typically add to a worker's pod.
    """
    usable = {node.name: node for node in kube_nodes if node.ready}
    held: dict[tuple[str | None, Component | None], Resources] = defaultdict(Resources)
    theirs: dict[str | None, Counter[str]] = defaultdict(Counter)
    ours_bound: dict[str | None, Counter[str]] = defaultdict(Counter)
    units = Counter({(n, r): count for n, m in usable.items() for r, count in m.devices.items()})
    owners = {children.stream.metadata.uid: children for children in streams}
    given_back: Counter[str | None] = Counter()
    for pod in all_pods:
        if isinstance(pod, Pod) and pod.holds and (owner := owners.get(pod.owner_uid)):
            given_back[pod.node] += owner.first_memory_bytes(pod.component) - pod.memory_bytes
        if pod.devices and pod.node:
            units.subtract({(pod.node, resource): n for resource, n in pod.devices.items()})
            if not isinstance(pod, Pod):
                theirs[pod.node].update(pod.devices)
            elif pod.bound:
                ours_bound[pod.node].update(pod.devices)
        held[pod.node, pod.component if isinstance(pod, Pod) else None] += pod.holds

    spare = _SPARE_WORKER + Resources(headroom_millis)
    ours = {name: m.allocatable - held[name, None] - spare for name, m in usable.items()}
    # Counting whole streams from room that does not depend on which of them run keeps a full
    # cluster from admitting a stream, losing the room to its agent, and evicting it again.
    # Each counts as it started, in room that grows by what it has given back since.
    stream = _typical_stream(streams) + (sidecars or Resources())
    slots = {
        name: _times_it_fits(stream, room + Resources(0, given_back[name]))
        for name, room in ours.items()
    }
    left = {name: room - held[name, Component.AGENT] for name, room in ours.items()}
    agents = sum(held[name, Component.AGENT].pods for name in usable)
    for children in awaiting_agent[: max(sum(slots.values()) - agents, 1)]:
        _set_aside(children, usable, left)

    nodes = tuple(
        Node(
            name=name,
            cpu_millis=whole_steps(max(ours[name].cpu_millis, 0)),
            bandwidth_bps=node.bandwidth_bps,
            labels=node.labels,
            memory_bytes=max(left[name].memory_bytes, 0),
            worker_slots=max(min(slots[name], left[name].pods), 0),
            quota_period_seconds=_QUOTA_PERIOD_SECONDS,
            devices=_units(node.devices, theirs[name], ours_bound[name]),
        )
        for name, node in sorted(usable.items())
    )
    unrequested = {
        name: room.cpu_millis + headroom_millis - sum(held[name, c].cpu_millis for c in Component)
        for name, room in ours.items()
    }
    free_bytes = {
        name: room.memory_bytes - sum(held[name, c].memory_bytes for c in Component)
        for name, room in ours.items()
    }
    return Capacity(nodes, unrequested, units, free_bytes)


def _units(
    advertised: Mapping[str, int], theirs: Counter[str], ours: Counter[str]
) -> dict[str, Units]:
    """While a device plugin or a kubelet restarts, a node advertises less than is in use."""
    counts = Counter(advertised) | Counter({name: n + theirs[name] for name, n in ours.items()})
    return {name: Units(count, max(count - theirs[name], 0)) for name, count in counts.items()}


def _least_room(children: Children) -> Resources:
    share = max(LEAST_RESERVE_MILLIS, children.limits.cpu_millis.least)
    return children.agent_requests + Resources(share, children.worker_memory_bytes, 1)


def _typical_stream(streams: Sequence[Children]) -> Resources:
    """By medians, so that one greedy stream takes nothing from the rest."""
    rooms = [_least_room(children) for children in streams] or [
        Resources(LEAST_RESERVE_MILLIS, 1, 1)
    ]
    return Resources(
        median_low(room.cpu_millis for room in rooms),
        median_low(max(room.memory_bytes, 1) for room in rooms),
        median_low(room.pods for room in rooms),
    )


def _times_it_fits(stream: Resources, room: Resources) -> int:
    by_cpu, by_memory = (
        room.cpu_millis // stream.cpu_millis,
        room.memory_bytes // stream.memory_bytes,
    )
    return max(min(by_cpu, by_memory, room.pods // stream.pods), 0)


def _set_aside(
    children: Children, kube_nodes: Mapping[str, KubeNode], left: dict[str, Resources]
) -> None:
    """On the emptiest node that would take the agent, as the scheduler is likely to choose."""
    placing, needed = children.settings.agent, replace(children.agent_requests, cpu_millis=0)
    candidates = [
        n for n, node in kube_nodes.items() if node.takes(placing) and left[n].holds(needed)
    ]
    if candidates:
        left[max(candidates, key=lambda name: left[name].memory_bytes)] -= needed
