"""The controller's slot over a scenario: plan, score, and again."""

import dataclasses
import math
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from freshframe.planner import Plan, Problem
from freshframe.planner.slot import EXACT, NO_QUEUE, PAPER, VirtualQueue, plan_slot
from freshframe.simulator.events import simulate_stream
from freshframe.simulator.scenario import Scenario

FRAMES_PER_SLOT = 2_000


class SimulatedSlot(NamedTuple):
    """One row of a run. Age and accuracy are means over the placed streams, NaN without any."""

    slot: int
    queue: float
    aopi_seconds: float
    accuracy: float
    long_term_accuracy: float
    moves: int
    unplaced: int
    gap: float
    solve_seconds: float


class Summary(NamedTuple):
    aopi_seconds: float
    accuracy: float
    moves: int
    most_unplaced: int
    solve_seconds: float
    """The median."""


def run_slots(
    scenario: Scenario,
    solver: str = "lbcd",
    *,
    by_frame: bool = False,
    free_moves: bool = False,
    cold_queue: bool = False,
) -> Iterator[SimulatedSlot]:
    """Only `lbcd` has a warm start, a bound and a gain. The paper's queue starts at 0 without."""
    rule = EXACT if solver == "lbcd" and not cold_queue else PAPER
    rule = rule if solver.startswith("lbcd") else NO_QUEUE
    queue, floor, accuracy = VirtualQueue(), scenario.min_accuracy, math.nan
    plan: Plan | None = None
    accuracy_sum, scored = 0.0, 0
    for index, problem in enumerate(scenario.problems()):
        previous = {placed.name: placed for placed in plan.streams} if plan else {}
        streams = (dataclasses.replace(s, previous=previous.get(s.name)) for s in problem.streams)
        problem = dataclasses.replace(problem, streams=tuple(streams))
        if free_moves:
            problem = dataclasses.replace(problem, move_cost=0, resize_cost=0)

        started = time.perf_counter()
        last = None if math.isnan(accuracy) else accuracy
        queue, problem, plan = plan_slot(problem, floor, queue, last, rule, solver)
        seconds = time.perf_counter() - started

        aopi = accuracy = math.nan
        if plan.streams:
            aopi, accuracy = plan.mean_aopi, plan.mean_accuracy
            if by_frame and solver != "min":
                aopi, accuracy = _score_by_frame(problem, plan, scenario.seed + index)
            accuracy_sum, scored = accuracy_sum + accuracy, scored + 1
        moves = sum(
            placed.node != previous.get(placed.name, placed).node for placed in plan.streams
        )
        long_term = accuracy_sum / scored if scored else math.nan
        yield SimulatedSlot(
            index,
            problem.queue,
            aopi,
            accuracy,
            long_term,
            moves,
            len(plan.unplaced),
            plan.gap,
            seconds,
        )


def summarise(slots: Sequence[SimulatedSlot]) -> Summary:
    served = [slot for slot in slots if not math.isnan(slot.accuracy)]
    return Summary(
        aopi_seconds=statistics.fmean(s.aopi_seconds for s in served) if served else math.nan,
        accuracy=slots[-1].long_term_accuracy,
        moves=sum(slot.moves for slot in slots),
        most_unplaced=max(slot.unplaced for slot in slots),
        solve_seconds=statistics.median(slot.solve_seconds for slot in slots),
    )


def _score_by_frame(problem: Problem, plan: Plan, seed: int) -> tuple[float, float]:
    """The mean AoPI and accuracy that the event simulation measures under a plan."""
    nodes = {node.name: node for node in problem.nodes}
    streams = {stream.name: stream for stream in problem.streams}
    measured = []
    for index, placed in enumerate(plan.streams):
        stream, chosen = streams[placed.name], (placed.model, placed.resolution)
        option = next(o for o in stream.options if (o.model, o.resolution) == chosen)
        measured.append(
            simulate_stream(
                stream,
                option,
                placed.policy,
                nodes[placed.node],
                placed.bandwidth,
                placed.compute,
                frames=FRAMES_PER_SLOT,
                seed=seed * len(streams) + index,
            )
        )
    return statistics.fmean(m.aopi for m in measured), statistics.fmean(
        m.accuracy for m in measured
    )
