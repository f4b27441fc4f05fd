"""The controller: observe, listen, plan, apply, publish, over and over.

A pass runs at the end of each slot, when woken, every few seconds to keep conditions true, and
more often while a worker starts or moves. It is not in the data path: without it, streams go on.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection

from freshframe.control.estimate import Method, nodes_by_pool
from freshframe.control.orders import assignment_due, order_for, worker_to_leave
from freshframe.control.runtime import Runtime, Worker, World
from freshframe.control.slots import PoolSlots, measure
from freshframe.control.status import pool_status, stream_status
from freshframe.control.tokens import Keyring
from freshframe.control.track import Track
from freshframe.control.view import PoolView, Slot, StreamView, View
from freshframe.control.workers import WorkerClient
from freshframe.resources import EdgePool, VideoStream

_SETTLING_SECONDS = 0.25
_LOOK_SECONDS = 5.0
_RETRY_SECONDS = 2.0
_EARLY_SECONDS = 0.01
_log = logging.getLogger(__name__)


class Controller:
    def __init__(self, runtime: Runtime, keyring: Keyring, method: Method | None = None) -> None:
        self.keyring = keyring
        self.view = View()
        self.on_slot: list[Callable[[Slot], None]] = []
        self.tried_at = time.monotonic()
        """When a pass last ended, well or not. A liveness check can watch this advance."""
        self._runtime = runtime
        self._method = method or Method()
        self._workers = WorkerClient(keyring)
        self._tracks: dict[tuple[str, str | None], Track] = {}
        self._pools: dict[str, PoolSlots] = {}
        self._woken = asyncio.Event()
        self._look_at = 0.0

    def wake(self) -> None:
        """Ask for a pass soon, because something has changed."""
        self._woken.set()

    async def run(self) -> None:
        """Run passes until cancelled. One that fails is logged and tried again."""
        async with self._workers:
            while True:
                self._woken.clear()
                started, cpu_before = time.monotonic(), time.process_time()
                try:
                    await self._pass()
                except Exception as error:
                    _log.error("the pass failed: %r", error, exc_info=True)
                    await asyncio.sleep(_RETRY_SECONDS)
                    self.wake()
                self.tried_at = time.monotonic()
                await self._rest(min(self.tried_at - started, time.process_time() - cpu_before))

    async def _pass(self) -> None:
        started = time.monotonic()
        world = await self._runtime.observe()
        now = time.monotonic()
        tracks = self._follow(world, now)
        ending = {
            name for name, slots in self._pools.items() if now >= slots.ends_at - _EARLY_SECONDS
        }
        looking = bool(ending) or now >= self._look_at
        await self._listen([track for track in tracks if looking or track.is_settling(now)])

        pools = {pool.name: pool for pool in world.pools}
        for track in tracks:
            track.admit(pools, world.models)
        for name, nodes in nodes_by_pool(world.pools, world.nodes).items():
            members = [track for track in tracks if track.pool is pools[name]]
            if name in ending:
                self._end_slot(self._pools[name], members, now)
            await asyncio.to_thread(self._pools[name].plan_if_changed, nodes, members)

        await self._apply(tracks)
        await self._publish(tracks, ending, started)
        if looking:
            self._look_at = now + max(_LOOK_SECONDS, 5 * self.view.pass_seconds)

    async def _rest(self, busy_seconds: float) -> None:
        """Wait for the next pass. Many events at once, or a great many streams, make it rarer."""
        now = time.monotonic()
        slot_ends_at = min((slots.ends_at for slots in self._pools.values()), default=self._look_at)
        due_at = min(self._look_at, slot_ends_at)
        if any(track.is_settling(now) for track in self._tracks.values()):
            due_at = min(due_at, now + max(_SETTLING_SECONDS, 4 * busy_seconds))
        await asyncio.sleep(max(0.05, min(busy_seconds, slot_ends_at - now)))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(due_at):
                await self._woken.wait()

    def _follow(self, world: World, now: float) -> list[Track]:
        tracks = {}
        for stream in world.streams:
            identity = (stream.resource.key, stream.resource.metadata.uid)
            if identity not in self._tracks:
                self._look_at = now
            tracks[identity] = self._tracks.get(identity) or Track(stream, now)
            tracks[identity].see(stream, now)
        self._tracks = tracks
        known, self._pools = self._pools, {}
        for pool in world.pools:
            self._pools[pool.name] = known.get(pool.name) or PoolSlots(pool, self._method, now)
            self._pools[pool.name].pool = pool
        return list(tracks.values())

    async def _listen(self, tracks: Collection[Track]) -> None:
        async def hear(track: Track, worker: Worker) -> None:
            report = await self._workers.report(track.resource, worker.url) if worker.url else None
            track.hear(worker, report, time.monotonic())

        await asyncio.gather(*(hear(t, worker) for t in tracks for worker in t.stream.workers))

    def _end_slot(self, slots: PoolSlots, tracks: list[Track], now: float) -> None:
        index = slots.ended_slots
        totals = slots.end_slot(tracks, now)
        if self.on_slot:
            refused = [
                t
                for t in self._tracks.values()
                if not t.pool and t.resource.spec.pool == slots.pool.name
            ]
            streams = tuple(self._stream_now(track, slot_ended=True) for track in tracks + refused)
            for listener in self.on_slot:
                listener(Slot(index, _pool_now(slots), streams, totals))

    async def _apply(self, tracks: list[Track]) -> None:
        async def assign(track: Track) -> None:
            target, assignment = track.target, assignment_due(track)
            if target and target.url and assignment:
                sent = await self._workers.assign(track.resource, target.url, assignment)
                if sent and (contact := track.contacts[target.name]).report:
                    contact.report = contact.report.model_copy(
                        update={"assignment_digest": assignment.digest}
                    )

        await asyncio.gather(*map(assign, tracks))
        now, others_answer = time.monotonic(), any(track.report for track in tracks)
        orders = [order_for(track, now, others_answer) for track in tracks]
        await self._runtime.apply(orders)
        await asyncio.gather(
            *(
                self._workers.hand_over(track.resource, worker.url)
                for track, order in zip(tracks, orders, strict=True)
                if (worker := worker_to_leave(track, order)) and worker.url
            )
        )

    async def _publish(self, tracks: list[Track], ended: Collection[str], started: float) -> None:
        now = time.monotonic()
        streams, pools = {}, {}
        for track in tracks:
            seconds = now - track.window_started_at
            if track.window.audits and not (track.measured and track.measured.fps):
                # A stream that has just begun to serve need not wait a slot for its first figures.
                track.measured = measure(
                    track, track.window.model_copy(update={"seconds": seconds})
                )
            resource = self._stream_now(track, track.resource.spec.pool in ended)
            url = track.serving.url if track.serving else None
            streams[resource.key] = StreamView(resource, url, track.report, track.last_result_at)
        for name, slots in self._pools.items():
            pools[name] = PoolView(_pool_now(slots), slots.problem, slots.plan, slots.solve_seconds)
        self.view = View(streams, pools, self.view.pass_seconds)
        await self._runtime.publish(
            [
                (track.resource, status)
                for track in tracks
                if (status := streams[track.resource.key].resource.status) != track.resource.status
            ],
            [
                (slots.pool, pool_now)
                for name, slots in self._pools.items()
                if (pool_now := pools[name].resource.status) != slots.pool.status
            ],
        )
        self.view = View(streams, pools, time.monotonic() - started)

    def _stream_now(self, track: Track, slot_ended: bool) -> VideoStream:
        status = stream_status(track, self._pools.get(track.resource.spec.pool), slot_ended)
        return track.resource.model_copy(update={"status": status})


def _pool_now(slots: PoolSlots) -> EdgePool:
    return slots.pool.model_copy(update={"status": pool_status(slots)})
