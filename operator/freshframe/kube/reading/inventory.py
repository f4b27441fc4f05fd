"""Sorts the cluster's pods by stream, and finds those that must be replaced."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_low

from freshframe.control.learned.avoidance import Avoidance
from freshframe.kube.objects.children import Children, Installation
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.limits import Limits
from freshframe.kube.objects.pods import Pod
from freshframe.kube.objects.quantities import Resources
from freshframe.kube.reading.crashes import Crashes
from freshframe.kube.reading.nodes import Nodes
from freshframe.kube.reading.snapshot import Service, Snapshot
from freshframe.resources import AlertRule, EdgePool, VideoStream
from freshframe.resources.pods import Pods

_NO_LIMITS = Limits()
_NO_AVOIDANCE = Avoidance()


@dataclass(frozen=True, slots=True)
class Owned:
    """What one stream should own, and what it does."""

    resource: VideoStream
    children: Children
    service: Service | None
    pods: Sequence[Pod]
    """Oldest first."""
    current: frozenset[str]
    """The names of the pods that need no replacing."""
    agent_avoids: frozenset[str] = frozenset()
    """The nodes that a new agent must keep off, though the scheduler sees nothing wrong."""
    has_pool: bool = True
    """Without its pool's pod settings, `children` is a guess."""

    def live(self, component: Component) -> list[Pod]:
        return [p for p in self.pods if p.component is component and p.name in self.current]

    def may_serve(self, worker: Pod) -> bool:
        addressed = self.service is not None and self.service.worker == worker.name
        return worker.ip is not None and (addressed or worker.ready)

    @property
    def sidecars(self) -> Resources | None:
        """What others have added to its newest worker's pod, if it has one."""
        workers = (pod for pod in reversed(self.pods) if pod.component is Component.WORKER)
        return next((pod.sidecars for pod in workers if pod.holds), None)

    @property
    def awaits_agent(self) -> bool:
        """Whether its agent has no node yet, unless it was told to wait."""
        if self.children.settings.agent.external or any(p.node for p in self.live(Component.AGENT)):
            return False
        scheduled = self.resource.status.condition("Scheduled")
        return not (self.resource.spec.suspend or (scheduled and scheduled.status == "False"))


class Inventory:
    def __init__(self, installation: Installation) -> None:
        self.sidecars = Resources()
        """What others typically add to a worker's pod. It is kept while there is no pod to see."""
        self._installation = installation
        self._crashes = Crashes()
        self._children: dict[str, tuple[object, Children]] = {}
        self._avoidance: dict[str, Avoidance] = {}

    def take(self, snapshot: Snapshot, nodes: Nodes, now: float) -> dict[str, Owned]:
        """By the stream's uid."""
        self._crashes.forget_old(now)
        pools = {pool.name: pool for pool in snapshot.pools}
        services = {service.owner_uid: service for service in snapshot.services}
        by_owner = defaultdict(list)
        for pod in snapshot.pods:
            if isinstance(pod, Pod):
                by_owner[pod.owner_uid].append(pod)

        found = {}
        for stream in snapshot.streams:
            uid, pool = stream.metadata.uid or "", pools.get(stream.spec.pool)
            limits = snapshot.limits.get(stream.namespace)
            children = self._children_of(stream, pool, limits, snapshot.rules)
            pods = sorted(by_owner[uid], key=lambda pod: (pod.created, pod.name))
            avoids = self._agent_avoids(uid, pods, children, nodes, now)
            current = frozenset(
                pod.name for pod in pods if self._is_current(pod, children, nodes, avoids, now)
            )
            found[uid] = Owned(
                stream, children, services.get(uid), pods, current, avoids, pool is not None
            )
        for memory in (self._children, self._avoidance):
            for uid in memory.keys() - found.keys():
                del memory[uid]
        self._measure_sidecars(found.values())
        return found

    def _children_of(
        self,
        stream: VideoStream,
        pool: EdgePool | None,
        limits: Limits | None,
        rules: Sequence[AlertRule],
    ) -> Children:
        """Built again only when something that they rest on has changed."""
        uid, defaults = stream.metadata.uid or "", pool.spec.pods if pool else None
        accelerator = pool.spec.accelerator if pool else None
        notified = (each for rule in rules if rule.selects(stream) for each in rule.spec.notify)
        secrets = frozenset(each.secret_ref.name for each in notified)
        inputs = stream.spec, defaults, limits, accelerator, secrets
        if (known := self._children.get(uid)) is None or known[0] != inputs:
            settings = stream.spec.pods.over(pool.spec.pod_defaults if pool else Pods())
            children = Children(
                stream, settings, self._installation, limits or _NO_LIMITS, accelerator, secrets
            )
            known = self._children[uid] = inputs, children
        return known[1]

    def _agent_avoids(
        self, uid: str, pods: Sequence[Pod], children: Children, nodes: Nodes, now: float
    ) -> frozenset[str]:
        avoidance = self._avoidance.get(uid, _NO_AVOIDANCE)
        agents = [p for p in pods if p.component is Component.AGENT and not p.deleted]
        if bound := [agent for agent in agents if agent.bound]:
            # A move that the scheduler cannot make counts against the node that it was to.
            newest = agents[-1] if agents[-1].prefers not in (None, bound[-1].node) else bound[-1]
            node = newest.node or newest.prefers
            avoidance = avoidance.after(node, newest.fault, newest.started, now)
            self._avoidance[uid] = avoidance
        if avoidance.nodes and nodes.taking(children.settings.agent) - avoidance.nodes.keys():
            return nodes.lost.union(avoidance.nodes)
        return nodes.lost

    def _is_current(
        self, pod: Pod, children: Children, nodes: Nodes, avoids: frozenset[str], now: float
    ) -> bool:
        if pod.deleted or pod.shaped_for_good or pod.revision != children.revisions[pod.component]:
            return False
        if pod.node is None:
            return pod.avoids == avoids
        is_agent = pod.component is Component.AGENT
        if pod.node not in nodes.usable or (is_agent and pod.node in avoids):
            return False
        placing = children.settings.agent if is_agent else children.settings.worker
        # Where no new pod may go, the kubelet's restart is all that a crashed one can get.
        irreplaceable = pod.crashed and pod.ip and pod.node not in nodes.taking(placing)
        return bool(irreplaceable) or not self._crashes.condemns(pod, now)

    def _measure_sidecars(self, streams: Iterable[Owned]) -> None:
        added = [each for owned in streams if (each := owned.sidecars) is not None]
        if added:
            self.sidecars = Resources(
                median_low(each.cpu_millis for each in added),
                median_low(each.memory_bytes for each in added),
            )
