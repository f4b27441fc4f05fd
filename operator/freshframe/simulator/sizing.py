"""Answers "how many nodes do my cameras need?" from the profiles that a run saved."""

import dataclasses
import itertools
import math
from typing import NamedTuple

from freshframe.planner import Node, Problem, queue_range, solve
from freshframe.planner.problem import MAX_NODES


class PoolSize(NamedTuple):
    nodes: int
    unplaced: int
    mean_aopi_seconds: float
    worst_aopi_seconds: float
    accuracy: float
    enough: bool


def with_cameras(problem: Problem, cameras: int) -> Problem:
    """The problem with this many streams, which take the saved ones' profiles in turn."""
    saved = itertools.islice(itertools.cycle(problem.streams), cameras)
    streams = (
        dataclasses.replace(s, name=f"camera-{i}", previous=None) for i, s in enumerate(saved)
    )
    return dataclasses.replace(problem, streams=tuple(streams))


def try_sizes(problem: Problem, node: Node, max_aopi: float, min_accuracy: float) -> list[PoolSize]:
    """The pools of copies of `node` that a bisection tried, smallest first.

    The answer is the first that is `enough`. A node for each camera is the most that can help.
    """
    streams = (dataclasses.replace(s, previous=None, allowed_nodes=None) for s in problem.streams)
    problem = dataclasses.replace(problem, streams=tuple(streams))
    most = min(len(problem.streams), MAX_NODES)
    tried: list[PoolSize] = []
    too_few, enough = 0, most + 1
    while enough - too_few > 1:
        count = min(max(2 * too_few, 1), most) if enough > most else (too_few + enough) // 2
        tried.append(_plan(problem, node, count, max_aopi, min_accuracy))
        too_few, enough = (too_few, count) if tried[-1].enough else (count, enough)
    return sorted(tried)


def _plan(
    problem: Problem, node: Node, count: int, max_aopi: float, min_accuracy: float
) -> PoolSize:
    nodes = tuple(dataclasses.replace(node, name=f"node-{i}") for i in range(count))
    problem = dataclasses.replace(problem, nodes=nodes)
    plan = solve(dataclasses.replace(problem, queue=queue_range(problem, min_accuracy).start))
    if not plan.streams:
        return PoolSize(count, len(plan.unplaced), math.nan, math.nan, math.nan, enough=False)
    worst = max(stream.aopi for stream in plan.streams)
    accurate = plan.mean_accuracy >= min_accuracy - 1e-9
    enough = not plan.unplaced and accurate and plan.mean_aopi <= max_aopi
    return PoolSize(count, len(plan.unplaced), plan.mean_aopi, worst, plan.mean_accuracy, enough)
