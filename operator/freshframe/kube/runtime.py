"""The controller's `Runtime` on Kubernetes: streams are pods, and shares are CPU limits."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from freshframe.control.runtime import Order, World
from freshframe.kube.client.api import Api, Refused
from freshframe.kube.failure_detector import FailureDetector
from freshframe.kube.objects.children import Installation
from freshframe.kube.reading.inventory import Inventory, Owned
from freshframe.kube.reading.nodes import Capacity, Nodes, measure_capacity
from freshframe.kube.reading.snapshot import Cache
from freshframe.kube.reading.streams import stream_of
from freshframe.kube.writing.device_turns import Turns, take_turns
from freshframe.kube.writing.statuses import Publisher
from freshframe.kube.writing.writes import Goal, Pass, Write
from freshframe.resources import (
    AlertRule,
    AlertRuleStatus,
    EdgePool,
    EdgePoolStatus,
    VideoStream,
    VideoStreamStatus,
)
from freshframe_inference.protocol import State

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5
_STREAMS_AT_ONCE = 32


@dataclass(frozen=True)
class _Refusal:
    state: State
    retry_time: float


class KubeRuntime:
    """All that it remembers is keyed by a stream's uid, and can be lost without harm."""

    def __init__(
        self,
        api: Api,
        installation: Installation,
        headroom_millis: int,
        wake: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.cache = Cache(api, wake)
        self.detector = FailureDetector(api, wake)
        self.publisher = Publisher(api, self.cache)
        self._api = api
        self._headroom_millis = headroom_millis
        self._clock = clock
        self._inventory = Inventory(installation)
        self._owned: dict[str, Owned] = {}
        self._capacity = Capacity((), {})
        self._goals: dict[str, Goal] = {}
        self._refusals: dict[str, _Refusal] = {}
        self._turns = Turns()

    async def observe(self) -> World:
        """Needs `cache.run()` beside it, and `detector.run()`."""
        snapshot = await self.cache.snapshot()
        await self.publisher.complain(snapshot)
        self.detector.pods = snapshot.addressed_pods_by_node()
        nodes = Nodes(snapshot.nodes, self.detector.silent, self.detector.lost)
        self._owned = self._inventory.take(snapshot, nodes, self._clock())
        self._refusals = {uid: r for uid, r in self._refusals.items() if uid in self._owned}
        self._capacity = measure_capacity(
            nodes.usable.values(),
            snapshot.pods,
            [owned.children for owned in self._owned.values()],
            [owned.children for owned in self._owned.values() if owned.awaits_agent],
            self._headroom_millis,
            self._inventory.sidecars,
        )
        return World(
            pools=tuple(snapshot.pools),
            models={model.name: model for model in snapshot.models},
            nodes=self._capacity.nodes,
            streams=tuple(
                stream_of(o, nodes, self._progress(uid), self._inventory.sidecars)
                for uid, o in self._owned.items()
            ),
            invalid={(each.kind, each.name): each.message for each in snapshot.invalid},
            rules=tuple(snapshot.rules),
            preset_faults=snapshot.preset_faults,
        )

    async def apply(self, orders: Sequence[Order]) -> None:
        capacity, silent = self._capacity, self.detector.silent
        streams = [(each, self._owned[each.stream.resource.metadata.uid or ""]) for each in orders]
        self._turns = take_turns(streams, capacity.unrequested_units, silent, self._turns)
        this_pass = Pass(orders, capacity, lambda: secrets.token_hex(3), silent, self._turns)
        self._goals, due, now = {}, {}, self._clock()
        for order in orders:
            uid = order.stream.resource.metadata.uid or ""
            if order.node and not order.hold:
                self._goals[uid] = this_pass.goal(order, self._owned[uid])
            refusal = self._refusals.get(uid)
            if not refusal or now >= refusal.retry_time:
                writes = this_pass.writes(order, self._owned[uid])
                if writes or refusal:
                    due[uid] = writes
        await _run_all(self._send(*pair) for pair in due.items())

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        await _run_all(self.publisher.publish(*pair) for pair in pools)
        await _run_all(self.publisher.publish(*pair) for pair in streams)

    async def publish_rules(self, rules: Sequence[tuple[AlertRule, AlertRuleStatus]]) -> None:
        await _run_all(self.publisher.publish(*pair) for pair in rules)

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
            self._refusals[uid] = _Refusal(refusals[0], self._clock() + _RETRY_SECONDS)
            if before is None or before.state.reason != refusals[0].reason:
                log.warning("%s: %s", self._owned[uid].resource.key, refusals[0].message)

    async def _attempt(self, write: Write) -> State | None:
        try:
            answer = await self._api.call(
                write.method, write.path, write.body, content_type=write.content_type
            )
        except Refused as refusal:
            if refusal.status == 403 and write.if_forbidden:
                return await self._attempt(write.if_forbidden)
            return None if refusal.status == write.harmless_status else refusal.state
        self.cache.written(answer)
        return None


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
