"""A problem as arrays: N streams, O options (padded), S nodes. Every solver works on these."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.models import Ages, predict_ages
from freshframe.planner.ages.pipeline import MIN_ACCURACY, MIN_VARIATION, Pipeline
from freshframe.planner.ages.theorems import Floats, Indices, Mask
from freshframe.planner.ages.watched import MIN_ACTIVITY, MIN_DRIFT_RATE, SHORTEST_LOOK_SECONDS
from freshframe.planner.problem import Policy, Problem, Stream

POLICIES = tuple(Policy)
FCFS, LCFSP, ON_DEMAND = range(3)
NOWHERE = -1

_UNLIMITED = 1e23
_OPTION_FIELDS = attrgetter("accuracy", "bits", "work", "variation", "error_run_seconds")


class Placements(NamedTuple):
    """How each of some streams runs, as parallel arrays. `policy` indexes `POLICIES`."""

    node: Indices
    option: Indices
    policy: Indices
    bandwidth: Floats
    compute: Floats


class Tables:
    """The given streams of a problem, and all its nodes."""

    def __init__(self, problem: Problem, streams: Sequence[Stream]) -> None:
        self.problem, self.streams, nodes = problem, streams, problem.nodes
        self.rows = np.arange(len(streams))
        self.grain = problem.compute_grain

        self.bandwidth = _capacities(node.bandwidth for node in nodes)
        self.compute = self.round_down(_capacities(node.compute for node in nodes))
        self.speed = _column(node.speed for node in nodes)
        self.node_memory = _column(math.inf if n.memory is None else n.memory for n in nodes)
        self.slots = _column(math.inf if n.slots is None else n.slots for n in nodes)
        self.quota_seconds = _column(node.quota_period_seconds or 0 for node in nodes)

        counts = np.array([len(stream.options) for stream in streams], dtype=np.intp)
        present = np.arange(counts.max(initial=1)) < counts[:, None]
        options = chain.from_iterable(stream.options for stream in streams)
        fields = np.zeros((5, *present.shape))
        fields[:4] = 1
        fields[:, present] = (
            _column(chain.from_iterable(map(_OPTION_FIELDS, options))).reshape(-1, 5).T
        )
        accuracy, self.bits, self.work, variation, self.error_run_seconds = fields
        best = np.where(present, accuracy, 0).max(axis=1)
        floor = np.minimum(_column(stream.min_accuracy or 0 for stream in streams), best)
        self.usable: Mask = present & (accuracy >= np.maximum(floor, MIN_ACCURACY)[:, None])
        self.accuracy: Floats = np.maximum(accuracy, MIN_ACCURACY)
        self.variation: Floats = np.clip(variation, MIN_VARIATION, 1)

        self.policies: Mask = np.array(
            [[policy in stream.policies for policy in POLICIES] for stream in streams], dtype=bool
        ).reshape(-1, len(POLICIES))
        self.weight = _column(stream.weight for stream in streams)
        self.frame_seconds = _column(1 / (stream.frame_rate or math.inf) for stream in streams)
        watching = _column(chain.from_iterable(map(watch_fields, streams))).reshape(-1, 5).T.copy()
        self.follow_seconds, self.activity, self.drift_rate = watching[:3]
        self.follow_work, self.agent_follow_work = watching[3:]
        self.watches: Mask = self.follow_seconds > 0
        self.frame_seconds = np.maximum(self.frame_seconds, SHORTEST_LOOK_SECONDS * self.watches)
        self.bits, self.work = (each * self.activity[:, None] for each in (self.bits, self.work))
        self.extra_headroom = _column(
            s.activity.extra_headroom if s.activity else 1 for s in streams
        )
        self.fixed_delay_seconds = _column(stream.fixed_delay_seconds for stream in streams)
        self.overhead = _column(stream.compute_overhead for stream in streams)
        self.parallelism = _column(stream.parallelism for stream in streams)
        self.max_compute = self.round_down(_column(map(_max_compute, streams)))
        least = self.round_up(_column(stream.min_compute for stream in streams))
        self.min_compute: Floats = np.minimum(least, self.max_compute)
        self.memory = _column(stream.memory for stream in streams)

        index = {node.name: i for i, node in enumerate(nodes)}
        self.allowed: Mask = np.ones((len(streams), len(nodes)), dtype=bool)
        self.previous_node = np.full(len(streams), NOWHERE)
        self.agent_node: Indices = np.array(
            [index.get(stream.agent_node or "", NOWHERE) for stream in streams], dtype=np.intp
        )
        for row, stream in enumerate(streams):
            if stream.allowed_nodes is not None:
                self.allowed[row] = False
                self.allowed[row, [index[n] for n in stream.allowed_nodes if n in index]] = True
            if stream.previous is not None:
                self.previous_node[row] = index.get(stream.previous.node, NOWHERE)

        # A stream costs age_price · AoPI − queue · accuracy, and the objective is the mean cost.
        self.age_price: Floats = problem.v * self.weight * len(streams) / (self.weight.sum() or 1)

    @property
    def is_smooth(self) -> bool:
        """Whether Theorems 1 and 2 give every age, at any shares."""
        return not (
            self.grain
            or self.frame_seconds.any()
            or self.overhead.any()
            or self.min_compute.any()
            or self.error_run_seconds.any()
            or self.policies[:, ON_DEMAND].any()
            or np.isfinite(self.max_compute).any()
            or (self.variation < 1).any()
        )

    def uses_link(self, rows: Indices | int, nodes: Indices | np.intp | int) -> Mask:
        """Whether these streams' frames would cross these nodes' links."""
        return np.asarray(self.agent_node[rows] != nodes)

    def bandwidth_for(self, rows: Indices, nodes: Indices) -> Floats:
        """The most that these streams could have on these nodes."""
        return np.where(self.uses_link(rows, nodes), self.bandwidth[nodes], _UNLIMITED)

    def round_down(self, compute: Floats) -> Floats:
        return np.floor(compute / self.grain + 1e-9) * self.grain if self.grain else compute

    def round_up(self, compute: Floats) -> Floats:
        return np.ceil(compute / self.grain - 1e-9) * self.grain if self.grain else compute

    def pipeline(self, rows: Indices, options: Indices, nodes: Indices) -> Pipeline:
        return Pipeline(
            self.accuracy[rows, options],
            self.bits[rows, options],
            self.work[rows, options] / self.speed[nodes],
            self.variation[rows, options],
            self.error_run_seconds[rows, options],
            self.frame_seconds[rows],
            self.fixed_delay_seconds[rows],
            self.overhead[rows],
            self.quota_seconds[nodes],
            self.follow_seconds[rows],
            self.activity[rows],
            self.drift_rate[rows],
            self.follow_work[rows] / self.speed[nodes],
            self.parallelism[rows],
            self.agent_follow_work[rows],
            self.problem.queue / self.age_price[rows],
        )

    def ages(self, placements: Placements) -> Ages:
        ages = np.empty((3, len(self.rows)))
        for index, policy in enumerate(POLICIES):
            rows = np.flatnonzero(placements.policy == index)
            if len(rows):
                pipeline = self.pipeline(rows, placements.option[rows], placements.node[rows])
                ages[:, rows] = predict_ages(
                    policy, pipeline, placements.bandwidth[rows], placements.compute[rows]
                )
        return Ages._make(ages)

    def per_node(self, nodes: Indices, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(nodes, amounts, len(self.speed)), dtype=float)


def watch_fields(stream: Stream) -> tuple[float, float, float, float, float]:
    """The fields of its `Pipeline` that are about watching, on a node of speed 1."""
    if not (activity := stream.activity) or not stream.frame_rate:
        return 0, 1, 1, 0, 0
    share, drift_rate = max(activity.share, MIN_ACTIVITY), max(activity.drift_rate, MIN_DRIFT_RATE)
    return 1 / stream.frame_rate, share, drift_rate, activity.frame_work, activity.agent_frame_work


def _column(values: Iterable[float]) -> Floats:
    return np.fromiter(values, dtype=float)


def _capacities(values: Iterable[float]) -> Floats:
    capacities = _column(values)
    return np.where(capacities < 1e-12, 0, capacities)


def _max_compute(stream: Stream) -> float:
    usable = math.inf if stream.frame_rate is None else stream.parallelism
    return min(stream.max_compute or math.inf, usable + stream.compute_overhead)
