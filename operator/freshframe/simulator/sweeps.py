"""The paper's experiments: one setting of a scenario varied, for several solvers."""

import dataclasses
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from freshframe.planner import check_solver, solve
from freshframe.simulator.scenario import Scenario
from freshframe.simulator.slots import run_slots, summarise

COLD_LBCD = "lbcd, cold queue"


class Sweep(NamedTuple):
    setting: str
    """A field of `Scenario`."""
    label: str
    values: tuple[Any, ...]
    about_queue: bool = False
    """Only LBCD has a queue, so these compare its warm start with the paper's cold one."""

    def series(self, solvers: Sequence[str]) -> Sequence[str]:
        return ("lbcd", COLD_LBCD) if self.about_queue else solvers


SWEEPS = (
    Sweep("min_accuracy", "accuracy floor, Pmin", (0.5, 0.6, 0.7, 0.8, 0.9), about_queue=True),
    Sweep("v", "freshness weight, V", (1, 5, 10, 20, 50), about_queue=True),
    Sweep("bandwidth", "bandwidth of a node, bit/s", (10e6, 20e6, 30e6, 40e6, 50e6)),
    Sweep("compute", "compute of a node, FLOPS", (20e12, 30e12, 40e12, 50e12, 60e12)),
    Sweep("cameras", "cameras", (10, 20, 30, 40, 50)),
)


class Point(NamedTuple):
    setting: str
    value: float
    solver: str
    aopi_seconds: float
    accuracy: float
    solve_seconds: float
    solve_bytes: int
    """The most that Python and NumPy held for the first slot's solve."""


def run_sweep(
    base: Scenario, sweep: Sweep, solvers: Sequence[str], by_frame: bool
) -> Iterator[Point]:
    for value in sweep.values:
        scenario = dataclasses.replace(base, **{sweep.setting: value})
        for series in sweep.series(solvers):
            cold = series == COLD_LBCD
            solver = "lbcd" if cold else series
            run = summarise(list(run_slots(scenario, solver, by_frame=by_frame, cold_queue=cold)))
            yield Point(
                sweep.setting,
                value,
                series,
                run.aopi_seconds,
                run.accuracy,
                run.solve_seconds,
                _peak_bytes(scenario, solver),
            )


def _peak_bytes(scenario: Scenario, solver: str) -> int:
    problem = next(scenario.problems())
    check_solver(solver)
    tracemalloc.start()
    try:
        solve(problem, solver)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
