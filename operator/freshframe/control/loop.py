"""The controller: observe, listen, admit, plan, apply, publish, over and over.

A pass runs at the end of each slot, when woken, every few seconds to keep conditions true, and
more often while a worker starts or moves. It is not in the data path: without it, streams go on.
"""

import asyncio
import contextlib
import logging
import operator
import time
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from freshframe.control.planning import admission, pool_plan
from freshframe.control.planning.estimate import Method, slot_accuracy
from freshframe.control.planning.nodes import nodes_by_pool, without_held
from freshframe.control.reading import telemetry
from freshframe.control.reading.resolve import resolve
from freshframe.control.reading.workers import WorkerClient
from freshframe.control.runtime import Node, Runtime, Worker, World
from freshframe.control.state import Decision, PoolState, Resolved, StreamState
from freshframe.control.tokens import Keyring
from freshframe.control.view import PoolView, Slot, StreamView, View
from freshframe.control.writing.edits import edit_due
from freshframe.control.writing.orders import assignment_due, order_for, worker_to_leave
from freshframe.control.writing.rule_status import rule_status
from freshframe.control.writing.status import with_pool_status, with_stream_status
from freshframe.resources import AlertRule, VideoStream
from freshframe_inference.protocol import Assignment, Totals
from freshframe_inference.protocol.events import LineTotals

_SETTLING_SECONDS = 0.25
_LOOK_SECONDS = 5.0
_RETRY_SECONDS = 2.0
_EARLY_SECONDS = 0.01
_log = logging.getLogger(__name__)


class Controller:
    def __init__(
        self,
        runtime: Runtime,
        keyring: Keyring,
        method: Method | None = None,
        *,
        workers: WorkerClient | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.keyring = keyring
        self.view = View()
        self.on_slot: list[Callable[[Slot], None]] = []
        self.line_totals: Callable[[VideoStream], Awaitable[dict[str, LineTotals]]] | None = None
        """Set by whoever has a history, for a new worker to count on from."""
        self.tried_at = clock()
        """When a pass last ended, well or not. A liveness check can watch this advance."""
        self._runtime = runtime
        self._method = method or Method()
        self._workers = workers or WorkerClient(keyring)
        self._clock = clock
        self._streams: dict[str, StreamState] = {}
        self._pools: dict[str, PoolState] = {}
        self._viewed: dict[str, tuple[object, ...]] = {}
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
                started, cpu_before = self._clock(), time.process_time()
                try:
                    await self.run_pass()
                except Exception as error:
                    _log.error("the pass failed: %r", error, exc_info=True)
                    await asyncio.sleep(_RETRY_SECONDS)
                    self.wake()
                self.tried_at = self._clock()
                await self._rest(min(self.tried_at - started, time.process_time() - cpu_before))

    async def run_pass(self) -> None:
        started = self._clock()
        world = await self._runtime.observe()
        now = self._clock()
        known = self._streams
        self._follow(world, now)
        gone = [known[key] for key in known.keys() - self._streams.keys()]
        await self._withdraw(
            s for s in gone if (s.resource.kind, s.resource.name) not in world.invalid
        )
        await self._suspend(s for s in self._streams.values() if s.resource.spec.suspend)
        ending = {n for n, pool in self._pools.items() if now >= pool.slot_ends_at - _EARLY_SECONDS}
        looking = bool(ending) or now >= self._look_at
        await self._listen(
            [s for s in self._streams.values() if looking or telemetry.is_settling(s, now)]
        )
        for name, nodes in nodes_by_pool(world.pools, self._admit(world, now)).items():
            await self._plan(name, nodes, name in ending, now)
        await self._apply()
        await self._publish(ending, world.rules, started)
        if looking:
            self._look_at = now + max(_LOOK_SECONDS, 5 * self.view.pass_seconds)

    async def _rest(self, busy_seconds: float) -> None:
        """Wait for the next pass. Many events at once, or a great many streams, make it rarer."""
        now = self._clock()
        slot_ends_at = min((p.slot_ends_at for p in self._pools.values()), default=self._look_at)
        due_at = min(self._look_at, slot_ends_at)
        if any(telemetry.is_settling(state, now) for state in self._streams.values()):
            due_at = min(due_at, now + max(_SETTLING_SECONDS, 4 * busy_seconds))
        await asyncio.sleep(max(0.05, min(busy_seconds, slot_ends_at - now)))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(due_at - self._clock()):
                await self._woken.wait()

    def _follow(self, world: World, now: float) -> None:
        """Carry what is known over to what now exists."""
        pools = {pool.name: pool for pool in world.pools}
        self._pools = {
            name: replace(
                self._pools.get(name) or pool_plan.restored_pool(pool, now), resource=pool
            )
            for name, pool in pools.items()
        }
        known, self._streams = self._streams, {}
        for stream in world.streams:
            resource = stream.resource
            state = known.get(resource.key)
            if state is None or state.resource.metadata.uid != resource.metadata.uid:
                restored = telemetry.restored(resource, now), pool_plan.restored_decision(resource)
                state, self._look_at = StreamState(stream, Resolved(), *restored), now
                state = replace(state, admission=admission.restored_admission(state))
            resolved = resolve(resource, pools, world, state.resolved)
            if resolved is not state.resolved and state.admission.refusal:
                state = replace(state, decision=Decision())  # its pool's refusal may not hold now
            if resolved is not state.resolved or stream != state.stream:
                state = telemetry.followed(
                    replace(state, stream=stream, resolved=resolved), state, now
                )
            self._streams[resource.key] = state

    async def _withdraw(self, deleted: Iterable[StreamState]) -> None:
        """Their workers take back, as they stop, what brokers retain of them."""
        await asyncio.gather(
            *(
                self._workers.tell_of_deletion(state.resource, worker.url)
                for state in deleted
                if any(sink.mqtt for sink in state.resource.spec.sinks)
                for worker in state.stream.workers
                if worker.url
            )
        )

    async def _suspend(self, suspended: Iterable[StreamState]) -> None:
        """A worker takes seconds to stop, and an agent that runs elsewhere is never stopped."""
        await asyncio.gather(
            *(
                self._workers.tell_of_suspension(state.resource, worker.url)
                for state in suspended
                for worker in state.stream.workers
                if worker.url
            )
        )

    async def _listen(self, streams: Collection[StreamState]) -> None:
        async def hear(key: str, worker: Worker) -> None:
            resource = self._streams[key].resource
            report = await self._workers.report(resource, worker.url) if worker.url else None
            state, now = self._streams[key], self._clock()
            self._streams[key] = (
                telemetry.heard(state, worker, report, now)
                if report
                else telemetry.missed(state, worker, now)
            )

        await asyncio.gather(*(hear(s.resource.key, w) for s in streams for w in s.stream.workers))

    def _admit(self, world: World, now: float) -> Sequence[Node]:
        """The nodes, with the CPU that is left for the pools' plans."""
        nodes = without_held(world.nodes, self._streams.values())
        pools = nodes_by_pool(world.pools, nodes)
        admissions, left = admission.admit(nodes, pools, self._streams.values(), now)
        for key, new in admissions.items():
            if new != (state := self._streams[key]).admission:
                decision = Decision() if new.refusal and state.runs else state.decision
                self._streams[key] = replace(state, admission=new, decision=decision)
        return left

    async def _plan(self, name: str, nodes: Sequence[Node], slot_ends: bool, now: float) -> None:
        pool = before = self._pools[name]
        members = {k: s for k, s in self._streams.items() if s.resource.spec.pool == name}
        totals, accuracy = {}, None
        if slot_ends:
            totals = {key: telemetry.totals_so_far(state, now) for key, state in members.items()}
            members = {k: telemetry.slot_ended(s, totals[k], now) for k, s in members.items()}
            accuracy = slot_accuracy((state, totals[key]) for key, state in members.items())
            pool = pool_plan.next_slot(pool, now, sum(each.audits for each in totals.values()))

        started = time.perf_counter()
        pool, decisions = await asyncio.to_thread(
            pool_plan.plan_pool, pool, nodes, list(members.values()), accuracy, self._method
        )
        if pool.plan is not before.plan:
            pool = replace(pool, solve_seconds=time.perf_counter() - started)
        self._pools[name] = pool
        self._streams |= members
        self._streams |= {key: replace(members[key], decision=d) for key, d in decisions.items()}
        if slot_ends:
            self._announce(replace(before, queue=pool.queue), members.values(), totals)

    def _announce(
        self, pool: PoolState, members: Collection[StreamState], totals: Mapping[str, Totals]
    ) -> None:
        """Tell of a slot that has ended, with the settings that it had."""
        if self.on_slot:
            streams = tuple(with_stream_status(state, pool, False) for state in members)
            for listener in self.on_slot:
                listener(Slot(pool.ended_slots, with_pool_status(pool), streams, totals))

    async def _apply(self) -> None:
        await asyncio.gather(
            *(self._assign(s) for s in self._streams.values() if assignment_due(s)),
            *(self._edit(k, *due) for k, s in self._streams.items() if (due := edit_due(s))),
        )
        streams = list(self._streams.values())
        orders = [order_for(state) for state in streams]
        await self._runtime.apply(orders)
        await asyncio.gather(
            *(
                self._workers.hand_over(state.resource, worker.url)
                for state, order in zip(streams, orders, strict=True)
                if (worker := worker_to_leave(state, order)) and worker.url
            )
        )

    async def _assign(self, state: StreamState) -> None:
        target, assignment = state.target, assignment_due(state)
        assert target and target.url and assignment
        report = state.report_of(target)
        if self.line_totals and state.resource.spec.lines and not (report and report.setting):
            totals = await self.line_totals(state.resource)
            assignment = assignment.model_copy(update={"line_totals": totals})
        if await self._workers.assign(state.resource, target.url, assignment):
            key = state.resource.key
            self._streams[key] = telemetry.assigned(self._streams[key], target)

    async def _edit(self, key: str, worker: Worker, assignment: Assignment) -> None:
        assert worker.url
        if await self._workers.assign(self._streams[key].resource, worker.url, assignment):
            self._streams[key] = telemetry.edited(self._streams[key], worker, assignment)

    def _view_of(self, state: StreamState, ended: Collection[str]) -> StreamView:
        """Made anew only if the stream or its pool's accuracy has changed since the last pass."""
        key, name = state.resource.key, state.resource.spec.pool
        pool = self._pools.get(name)
        inputs = state, pool and pool.queue, pool and pool.resource.spec
        known = self._viewed.get(key)
        if (
            key in self.view.streams
            and known
            and all(map(operator.is_, known, inputs))
            and name not in ended
        ):
            return self.view.streams[key]
        self._viewed[key], serving = inputs, state.serving
        return StreamView(
            with_stream_status(state, pool, name in ended),
            serving.url if serving else None,
            state.report_of(serving),
            state.telemetry.last_result_at,
        )

    async def _publish(
        self, ended: Collection[str], rules: Sequence[AlertRule], started: float
    ) -> None:
        streams = {key: self._view_of(state, ended) for key, state in self._streams.items()}
        pools = {
            name: PoolView(with_pool_status(pool), pool.problem, pool.plan, pool.solve_seconds)
            for name, pool in self._pools.items()
        }
        statuses = [(rule, rule_status(rule, streams.values())) for rule in rules]
        rules = [rule.model_copy(update={"status": status}) for rule, status in statuses]
        self.view = View(streams, pools, self.view.pass_seconds, rules)
        self._viewed = {key: self._viewed[key] for key in streams}
        await self._runtime.publish(
            [
                (state.resource, streams[key].resource.status)
                for key, state in self._streams.items()
                if streams[key].resource is not state.resource
            ],
            [
                (pool.resource, pools[name].resource.status)
                for name, pool in self._pools.items()
                if pools[name].resource is not pool.resource
            ],
        )
        if changed := [(rule, status) for rule, status in statuses if status != rule.status]:
            await self._runtime.publish_rules(changed)
        self.view = View(streams, pools, self._clock() - started, rules)
