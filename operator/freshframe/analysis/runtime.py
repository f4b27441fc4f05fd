"""The `Runtime` of a replay, and the controller's way to its workers, which have no sockets."""

import asyncio
import itertools
from collections.abc import Mapping, Sequence
from typing import Self

from freshframe.control.reading.workers import WorkerClient
from freshframe.control.runtime import Node, Order, Stream, Worker, World
from freshframe.control.tokens import Keyring
from freshframe.resources import (
    AlertRule,
    AlertRuleStatus,
    EdgePool,
    EdgePoolStatus,
    VideoStream,
    VideoStreamStatus,
)
from freshframe.resources.catalogue import CATALOGUE
from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import Assignment, Report, State
from freshframe_inference.replay.stream import ReplayedStream
from freshframe_inference.worker.worker import Worker as RunningWorker

_APPLIED = State(ok=True, reason="Applied")


class ReplayRuntime:
    """`replays` has each stream's, by its key."""

    def __init__(
        self, manifests: Manifests, nodes: Sequence[Node], replays: Mapping[str, ReplayedStream]
    ) -> None:
        self.streams = {stream.key: stream for stream in manifests.streams}
        """Those that have yet to end, with their statuses. The others' shares are free."""
        self.has_worker = {key: asyncio.Event() for key in replays}
        self.running: dict[str, RunningWorker] = {}
        """By their address."""
        self._nodes, self._replays = nodes, replays
        self._pools = {pool.name: pool for pool in manifests.pools}
        self._models = CATALOGUE | {model.name: model for model in manifests.models}
        self._workers: dict[str, list[Worker]] = {key: [] for key in replays}
        self._rules = tuple(manifests.rules)
        self._numbers = itertools.count(1)

    async def observe(self) -> World:
        streams = tuple(
            Stream(resource, tuple(workers), resources=_APPLIED if workers else None)
            for key, resource in self.streams.items()
            for workers in [self._workers[key]]
        )
        return World(
            tuple(self._pools.values()),
            self._models,
            tuple(self._nodes),
            streams,
            rules=self._rules,
        )

    async def apply(self, orders: Sequence[Order]) -> None:
        for order in orders:
            if (key := order.stream.resource.key) in self.streams:
                self._apply(key, order)

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        for stream, status in streams:
            if stream.key in self.streams:
                self.streams[stream.key] = stream.model_copy(update={"status": status})
        for pool, pool_status in pools:
            self._pools[pool.name] = pool.model_copy(update={"status": pool_status})

    async def publish_rules(self, rules: Sequence[tuple[AlertRule, AlertRuleStatus]]) -> None:
        """The controller's view has them."""

    def remove(self, key: str) -> None:
        del self.streams[key]
        for worker in self._workers.pop(key):
            del self.running[worker.name]

    def _apply(self, key: str, order: Order) -> None:
        replay, workers = self._replays[key], self._workers[key]
        for worker in order.retire:
            workers.remove(worker)
            replay.stop_worker(self.running.pop(worker.name))
        if order.node and not order.hold and order.target is None:
            name = f"{order.stream.resource.name}-worker-{next(self._numbers)}"
            workers.append(Worker(name, order.node, url=name))
            self.running[name] = replay.start_worker()
        if order.serving and order.serving not in order.retire:
            replay.serving = self.running[order.serving.name]
            self.has_worker[key].set()


class DirectWorkers(WorkerClient):
    def __init__(self, keyring: Keyring, running: Mapping[str, RunningWorker]) -> None:
        super().__init__(keyring)
        self._running = running

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        """It has opened nothing."""

    async def report(self, stream: VideoStream, url: str) -> Report | None:
        return worker.report() if (worker := self._running.get(url)) else None

    async def assign(self, stream: VideoStream, url: str, assignment: Assignment) -> bool:
        if worker := self._running.get(url):
            worker.assign(assignment)
        return worker is not None

    async def hand_over(self, stream: VideoStream, url: str) -> None:
        if worker := self._running.get(url):
            worker.hand_over()
