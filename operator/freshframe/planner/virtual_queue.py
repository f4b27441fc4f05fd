"""The virtual queue q, which holds the long-term accuracy to its floor."""

import dataclasses
import math
from typing import NamedTuple

from freshframe.planner.problem import Plan, Problem
from freshframe.planner.solvers import solve

NEAR_BEST = 0.005
"""More pressure is pointless once the accuracy is this near the best."""
BOUND_POINTS = 0.05
"""At the bound, this much accuracy is worth the whole AoPI."""


class QueueRange(NamedTuple):
    start: float
    """The q whose plan just meets the floor, or comes as near to it as any."""
    bound: float
    """The most that q should grow to. It is `start` when the floor is out of reach."""
    reachable: bool
    best_accuracy: float
    """The mean accuracy of the placed streams when nothing else counts; 0 if there are none."""
    gain: float = 1.0
    """The step that makes up about half of a slot's miss in the next. The paper's is 1."""


def step_queue(
    queue: float, accuracy: float, min_accuracy: float, bound: float = math.inf, gain: float = 1.0
) -> float:
    """The next q, given one slot's mean accuracy. With the defaults it is the paper's update."""
    return min(max(queue + gain * (min_accuracy - accuracy), 0.0), bound)


def queue_range(problem: Problem, min_accuracy: float) -> QueueRange:
    """Where to start q and where to stop it. The problem's queue and placements are ignored.

    It takes one solve if the freshest plan meets the floor, and about seven if not.
    """
    streams = tuple(dataclasses.replace(stream, previous=None) for stream in problem.streams)
    problem = dataclasses.replace(problem, queue=0, streams=streams)
    freshest = solve(problem)
    placed = {stream.name for stream in freshest.streams}
    if not placed:
        return QueueRange(0.0, 0.0, reachable=False, best_accuracy=0.0)
    tops = [max(o.accuracy for o in s.options) for s in problem.streams if s.name in placed]
    best = math.fsum(tops) / len(tops)
    if freshest.mean_accuracy < min_accuracy and any(s.activity for s in problem.streams):
        # What they reach also depends on how often their shares let them look.
        utmost = problem.v * freshest.mean_aopi / NEAR_BEST
        best = solve(dataclasses.replace(problem, queue=min(utmost, 1e15))).mean_accuracy
    reachable = best >= min_accuracy - 1e-9
    target = min_accuracy - 1e-9 if reachable else best - NEAR_BEST
    start = 0.0 if freshest.mean_accuracy >= target else _search(problem, target, freshest)
    generous = max(2 * start, problem.v * freshest.mean_aopi / BOUND_POINTS)
    # How much q buys one unit of accuracy. A small rise says little about it.
    rise = max(target - freshest.mean_accuracy, 2 * BOUND_POINTS)
    gain = max(start, problem.v * freshest.mean_aopi) / rise / 2
    return QueueRange(start, min(generous, 1e15) if reachable else start, reachable, best, gain)


def _search(problem: Problem, target: float, freshest: Plan) -> float:
    """The least q that reaches the target, by false position once a q that does is known."""
    low, low_accuracy = 0.0, freshest.mean_accuracy
    high, high_accuracy = math.inf, 1.0
    queue = 2 * problem.v * freshest.mean_aopi
    for _ in range(16):
        queue = min(queue, 1e15)
        accuracy = solve(dataclasses.replace(problem, queue=queue)).mean_accuracy
        if accuracy >= target:
            high, high_accuracy = queue, accuracy
        else:
            low, low_accuracy = queue, accuracy
        if high == math.inf:
            queue *= 4
        elif high_accuracy - target < 0.001 or high - low < 0.05 * high:
            break
        else:
            part = (target - low_accuracy) / (high_accuracy - low_accuracy)
            queue = low + (high - low) * min(max(part, 0.25), 0.75)
    return high if high < math.inf else low
