"""Answers "how many nodes do my cameras need?" from what a run saved."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from freshframe.control.planning.estimate import LEAST_RESERVE_MILLIS
from freshframe.planner import Node, Problem, Stream, queue_range, solve
from freshframe.planner.problem import MAX_NODES
from freshframe.resources.pods import DEFAULT_WORKER_MEMORY
from freshframe.resources.units import parse_bytes
from freshframe.simulator.needs import Needs

KUBELET_PODS = 110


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


def as_kubelet(node: Node, pods: int) -> Node:
    """A camera has two pods, and the operator keeps room for one more worker."""
    spare = parse_bytes(DEFAULT_WORKER_MEMORY)
    memory = None if node.memory is None else max(node.memory - spare, 0)
    return dataclasses.replace(node, memory=memory, slots=(pods - 1) // 2)


def with_agents(problem: Problem, needs: Sequence[Needs]) -> Problem:
    """Each stream stands for both of its pods, with the least share that admission keeps."""

    def whole(stream: Stream, its: Needs) -> Stream:
        agent = its.agent_millis / 1000
        least = max(stream.min_compute, LEAST_RESERVE_MILLIS / 1000)
        return dataclasses.replace(
            stream,
            compute_overhead=stream.compute_overhead + agent,
            min_compute=least + agent,
            max_compute=max(stream.max_compute or stream.parallelism, least) + agent,
            memory=its.requested_bytes,
        )

    return dataclasses.replace(problem, streams=tuple(map(whole, problem.streams, needs)))


def fullness(node: Node, count: int, needs: Sequence[Needs]) -> dict[str, float]:
    """The part of so many nodes that the cameras take, in each thing that can run out."""
    millis = sum(
        each.agent_millis + max(each.worker_millis, LEAST_RESERVE_MILLIS) for each in needs
    )
    amounts = {
        "CPU": (millis / 1000, node.compute),
        "memory": (sum(each.requested_bytes for each in needs), node.memory),
        "pods": (len(needs), node.slots),
        "bandwidth": (sum(each.bandwidth_bps for each in needs), node.bandwidth),
    }
    return {
        name: taken / (count * room) if room else math.inf
        for name, (taken, room) in amounts.items()
        if room is not None
    }


def first_to_run_out(full: dict[str, float], sizes: Sequence[PoolSize]) -> str:
    """Where all fit on fewer nodes and were only too stale, memory and pods were not the cause."""
    too_few = [size for size in sizes if not size.enough]
    only_stale = too_few and not too_few[-1].unplaced
    return max(("CPU", "bandwidth") if only_stale else full, key=full.__getitem__)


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
