"""The controller's `Runtime` on Kubernetes: streams are pods, and shares are CPU limits."""

import asyncio
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from freshframe.control.runtime import Order, Stream, Worker, World
from freshframe.control.tokens import Keyring
from freshframe.kube.api import Api, Refused
from freshframe.kube.children import Children, Image
from freshframe.kube.crashes import Crashes
from freshframe.kube.labels import Component
from freshframe.kube.nodes import Capacity, measure_capacity
from freshframe.kube.pods import Pod
from freshframe.kube.snapshot import Reader, Snapshot
from freshframe.kube.statuses import Publisher
from freshframe.kube.writes import Goal, Owned, Pass, Write
from freshframe.resources import EdgePool, EdgePoolStatus, VideoStream, VideoStreamStatus
from freshframe.resources.pods import Pods, Toleration
from freshframe_inference.protocol import WORKER_PORT, State

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5
_STREAMS_AT_ONCE = 32


@dataclass(frozen=True)
class _Refusal:
    state: State
    retry_time: float


class KubeRuntime:
    """All that it remembers is keyed by a stream's uid, and can be lost without harm."""

    def __init__(self, api: Api, keyring: Keyring, image: Image, headroom_millis: int) -> None:
        self.publisher = Publisher(api)
        self._api = api
        self._keyring = keyring
        self._image = image
        self._headroom_millis = headroom_millis
        self._reader = Reader(api)
        self._crashes = Crashes()
        self._children: dict[tuple[object, ...], Children] = {}
        self._owned: dict[str, Owned] = {}
        self._capacity = Capacity((), {})
        self._goals: dict[str, Goal] = {}
        self._refusals: dict[str, _Refusal] = {}

    async def observe(self) -> World:
        snapshot = await self._reader.snapshot()
        await self.publisher.complain(snapshot)
        ready = {machine.name for machine in snapshot.kube_nodes if machine.ready}
        self._owned = self._take_stock(snapshot, ready)
        self._refusals = {uid: r for uid, r in self._refusals.items() if uid in self._owned}
        self._capacity = measure_capacity(
            snapshot.kube_nodes,
            snapshot.all_pods,
            [owned.children for owned in self._owned.values()],
            _awaiting_agent(zip(snapshot.streams, self._owned.values(), strict=True)),
            self._headroom_millis,
        )

        @cache
        def allowed_nodes(tolerations: tuple[Toleration, ...] | None) -> frozenset[str]:
            return frozenset(m.name for m in snapshot.kube_nodes if m.admits(tolerations))

        streams = tuple(
            Stream(
                resource=resource,
                workers=_workers(owned, ready),
                allowed_nodes=allowed_nodes(owned.children.settings.worker.tolerations),
                agent_fault=next((pod.fault for pod in owned.live(Component.AGENT)), None),
                resources=self._progress(_uid(resource)),
            )
            for resource, owned in zip(snapshot.streams, self._owned.values(), strict=True)
        )
        models = {model.name: model for model in snapshot.models}
        return World(tuple(snapshot.pools), models, self._capacity.nodes, streams)

    async def apply(self, orders: Sequence[Order]) -> None:
        this_pass = Pass(orders, self._capacity, new_suffix=lambda: secrets.token_hex(3))
        by_uid = {_uid(order.stream.resource): order for order in orders}
        self._goals = {uid: this_pass.goal(o) for uid, o in by_uid.items() if o.node}
        now = time.monotonic()
        await _run_all(
            self._send(uid, this_pass.writes(order, self._owned[uid]))
            for uid, order in by_uid.items()
            if uid not in self._refusals or now >= self._refusals[uid].retry_time
        )

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        await _run_all(self.publisher.publish(*pair) for pair in pools)
        await _run_all(self.publisher.publish(*pair) for pair in streams)

    def _take_stock(self, snapshot: Snapshot, ready: set[str]) -> dict[str, Owned]:
        now = time.monotonic()
        self._crashes.forget_old(now)
        services = {service.owner_uid: service for service in snapshot.services}
        pods_by_owner = defaultdict(list)
        for pod in snapshot.all_pods:
            if isinstance(pod, Pod):
                pods_by_owner[pod.owner_uid].append(pod)

        owned = {}
        for children in self._children_of(snapshot):
            uid = _uid(children.stream)
            pods = sorted(pods_by_owner[uid], key=lambda pod: (pod.created, pod.name))
            current = frozenset(
                pod.name
                for pod in pods
                if not (pod.deleted or pod.shaped_for_good)
                and (pod.node is None or pod.node in ready)
                and pod.revision == children.revisions[pod.component]
                and not self._crashes.condemns(pod, now)
            )
            owned[uid] = Owned(children, services.get(uid), pods, current)
        return owned

    def _children_of(self, snapshot: Snapshot) -> list[Children]:
        """Built again only when a stream's spec or its pool's has changed."""
        pools = {pool.name: pool for pool in snapshot.pools}
        before, self._children = self._children, {}
        for stream in snapshot.streams:
            pool = pools.get(stream.spec.pool)
            version = tuple((r.metadata.uid, r.metadata.generation) for r in (stream, pool) if r)
            self._children[version] = before.get(version) or Children(
                stream,
                stream.spec.pods.over(pool.spec.pods if pool else Pods()),
                self._image,
                self._keyring,
            )
        return list(self._children.values())

    def _progress(self, uid: str) -> State | None:
        if uid in self._refusals:
            return self._refusals[uid].state
        return self._goals[uid].progress(self._owned[uid]) if uid in self._goals else None

    async def _send(self, uid: str, writes: Sequence[Write]) -> None:
        refusals = []
        for write in writes:
            if refusal := await self._attempt(write):
                refusals.append(refusal)
                if write.vital:
                    break
        before = self._refusals.pop(uid, None)
        if refusals:
            self._refusals[uid] = _Refusal(refusals[0], time.monotonic() + _RETRY_SECONDS)
            if before is None or before.state.reason != refusals[0].reason:
                log.warning("%s: %s", self._owned[uid].children.stream.key, refusals[0].message)

    async def _attempt(self, write: Write) -> State | None:
        try:
            await self._api.write(write.method, write.path, write.body, write.content_type)
        except Refused as refusal:
            if refusal.status == 403 and write.if_forbidden:
                return await self._attempt(write.if_forbidden)
            if refusal.status != write.harmless_status:
                return refusal.state
        return None


def _uid(stream: VideoStream) -> str:
    assert stream.metadata.uid is not None
    return stream.metadata.uid


def _workers(owned: Owned, ready: set[str]) -> tuple[Worker, ...]:
    def url(pod: Pod) -> str | None:
        if pod.ip is None or pod.node not in ready:
            return None
        return (
            f"http://[{pod.ip}]:{WORKER_PORT}"
            if ":" in pod.ip
            else f"http://{pod.ip}:{WORKER_PORT}"
        )

    return tuple(
        Worker(pod.name, pod.node or "", url(pod), pod.name in owned.current, pod.fault)
        for pod in owned.pods
        if pod.component is Component.WORKER
    )


def _awaiting_agent(streams: Iterable[tuple[VideoStream, Owned]]) -> list[Children]:
    """Those whose agent has no node yet, but for the ones that were told to wait."""
    awaiting = []
    for stream, owned in streams:
        scheduled = stream.status.condition("Scheduled")
        if not (
            owned.children.settings.agent.external
            or (scheduled and scheduled.status == "False")
            or any(pod.node for pod in owned.live(Component.AGENT))
        ):
            awaiting.append(owned.children)
    return awaiting


async def _run_all(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """A few at a time, each made only when its turn comes. The first error ends them all."""
    waiting = iter(jobs)

    async def work() -> None:
        for job in waiting:
            await job

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(_STREAMS_AT_ONCE):
                group.create_task(work())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
