"""One pool's slots: the paper's Algorithm 3. Time is an argument."""

import dataclasses
import math
import statistics
import time
from collections.abc import Mapping, Sequence

from freshframe import planner
from freshframe.control.estimate import Method, problem_of
from freshframe.control.runtime import Node, Placement
from freshframe.control.track import Track
from freshframe.resources import EdgePool
from freshframe.resources.stream_status import Measured
from freshframe_inference.protocol import Policy, Setting, State, Totals

_LONG_TERM_SLOTS = 288
_WARM_START_SLOTS = 5
"""For so many slots the accuracies are still mostly guesses, so the queue is started afresh."""
_AUDIT_DAMPING = 0.25
"""A slot's accuracy rests on a few audits, so the queue follows it more gently than it could."""
_RANGE_EVERY_SLOTS = 10
_BANDWIDTH_GRAIN_BPS = 1000


class PoolSlots:
    def __init__(self, pool: EdgePool, method: Method, now: float) -> None:
        self.pool = pool
        self.queue = pool.status.queue
        self.counted_slots = pool.status.slots
        self.long_term_accuracy = pool.status.long_term_accuracy
        self.ended_slots = 0
        self.started_at = now
        self.problem = planner.Problem(nodes=(), streams=())
        self.plan = planner.solve(self.problem)
        self.reach: planner.QueueRange | None = None
        self.failure: State | None = None
        self.solve_seconds = 0.0
        self._method = method
        self._planned_for: object = None
        self._reach_occasion: object = None

    @property
    def floor(self) -> float:
        return self.pool.spec.min_accuracy_percent / 100

    @property
    def ends_at(self) -> float:
        return self.started_at + self.pool.spec.slot_seconds

    def end_slot(self, tracks: Sequence[Track], now: float) -> Mapping[str, Totals]:
        """Measure the slot, and feed its accuracy to the virtual queue."""
        totals, accuracies = {}, []
        for track in tracks:
            closed = totals[track.resource.key] = track.close_window(now)
            track.measured = measure(track, closed)
            if closed.audits:
                accuracies.append(closed.audits_correct / closed.audits)
            elif closed.results and track.measured and track.measured.accuracy is not None:
                accuracies.append(track.measured.accuracy)
        if accuracies:
            self._count(statistics.fmean(accuracies))
        late = now - self.ends_at > self.pool.spec.slot_seconds / 2
        self.started_at = now if late else self.ends_at
        self.ended_slots += 1
        self._planned_for = None
        return totals

    def plan_if_changed(self, nodes: Sequence[Node], tracks: Sequence[Track]) -> None:
        """Plan at the start of a slot, and within one when the question itself has changed."""
        question = (self.pool.spec, [node.name for node in nodes], [_question(t) for t in tracks])
        if question == self._planned_for:
            return
        self._planned_for, started = question, time.perf_counter()
        try:
            problem = problem_of(self.pool, nodes, tracks, self._method)
            problem = dataclasses.replace(problem, queue=self._queue_for(problem))
            self.problem, self.plan = problem, planner.solve(problem, self._method.solver)
        except ValueError as error:
            self.failure = State(ok=False, reason="PlanningFailed", message=str(error)[:500])
            for track in tracks:
                track.refusal = None if track.placement else self.failure
            return
        self.failure, self.solve_seconds = None, time.perf_counter() - started
        _adopt(self.plan, {track.resource.key: track for track in tracks})

    def _queue_for(self, problem: planner.Problem) -> float:
        """The queue's range costs several solves, so it is found anew only now and then."""
        warming = self.queue is None or self.counted_slots < _WARM_START_SLOTS
        occasion = (
            self.floor,
            len(problem.streams).bit_length(),
            self.ended_slots // _RANGE_EVERY_SLOTS,
        )
        if warming or self.reach is None or occasion != self._reach_occasion:
            self.reach, self._reach_occasion = planner.queue_range(problem, self.floor), occasion
        self.queue = self.reach.start if warming or self.queue is None else self.queue
        return self.queue

    def _count(self, accuracy: float) -> None:
        bound, gain = (self.reach.bound, self.reach.gain) if self.reach else (math.inf, 1)
        gain = max(1, gain * _AUDIT_DAMPING)
        self.queue = planner.step_queue(self.queue or 0, accuracy, self.floor, bound, gain)
        self.counted_slots += 1
        earlier = self.long_term_accuracy or 0
        memory = min(self.counted_slots, _LONG_TERM_SLOTS)
        self.long_term_accuracy = earlier + (accuracy - earlier) / memory


def measure(track: Track, totals: Totals) -> Measured | None:
    report = track.report
    if track.placement is None or totals.seconds <= 0:
        return None
    fps = totals.results / totals.seconds
    accuracy = report.accuracy if report else None
    age = totals.age_integral / totals.aged_seconds if totals.aged_seconds > 0 else None
    setting = (report and report.setting) or track.placement.setting
    known = [
        option
        for option in (track.profile.options if track.profile else ())
        if (option.model, option.resolution) == (setting.model, setting.resolution)
    ]
    aopi = age
    if age is not None and fps and known:
        # Recent audits alone are too few: one failure in them would double the figure.
        steady = known[0].accuracy if accuracy is None else (known[0].accuracy + accuracy) / 2
        run_seconds = known[0].error_run_seconds
        aopi = age + planner.error_age(min(max(steady, 0.01), 1), 1 / fps, max(run_seconds, 0))
    return Measured(
        upload_fps=round(totals.frames / totals.seconds, 1),
        fps=round(fps, 1),
        cpu_millis=round(1000 * totals.cpu_seconds / totals.seconds),
        bandwidth_bps=round(8 * totals.bytes / totals.seconds),
        accuracy=None if accuracy is None else round(accuracy, 2),
        age_seconds=None if age is None else round(age, 3),
        aopi_seconds=None if aopi is None else round(aopi, 3),
        drops={reason: count for reason, count in totals.drops.items() if count},
    )


def _question(track: Track) -> object:
    options = track.profile and [(o.model, o.resolution) for o in track.profile.options]
    resource, allowed = track.resource, track.stream.allowed_nodes
    return (
        resource.key,
        resource.metadata.uid,
        resource.spec,
        track.config,
        allowed,
        options,
        track.idle,
    )


def _adopt(plan: planner.Plan, tracks: Mapping[str, Track]) -> None:
    for placed in plan.streams:
        setting = Setting(
            model=placed.model,
            resolution=placed.resolution,
            policy=Policy(placed.policy),
            cpu_millis=max(round(placed.compute * 1000), 1),
            bandwidth_bps=max(int(placed.bandwidth + 0.5) // _BANDWIDTH_GRAIN_BPS, 1)
            * _BANDWIDTH_GRAIN_BPS,
        )
        track = tracks[placed.name]
        track.placement, track.refusal = Placement(placed.node, setting), None
        predicted = track.profile is not None and not track.idle and math.isfinite(placed.aopi)
        track.predicted_aopi_seconds = round(placed.aopi, 3) if predicted else None
    for waiting in plan.unplaced:
        track = tracks[waiting.name]
        track.placement = track.measured = None
        track.refusal = State(ok=False, reason=waiting.reason, message=waiting.message)
