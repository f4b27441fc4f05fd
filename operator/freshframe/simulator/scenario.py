"""A sequence of slots' problems: capacities that follow traces, and scenes that drift."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from freshframe.planner import Node, Problem
from freshframe.planner.ages.theorems import Floats
from freshframe.simulator import workloads
from freshframe.simulator.traces import Trace, drift, node_factors


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """By default the paper's evaluation, on synthetic traces."""

    cameras: int = 30
    nodes: int = 3
    bandwidth: float = workloads.PAPER_BANDWIDTH
    compute: float = workloads.PAPER_COMPUTE
    v: float = 10.0
    min_accuracy: float = 0.7
    slots: int = 288
    slot_seconds: float = 300.0
    seed: int = 0
    bandwidth_traces: list[Trace] = field(default_factory=list)
    compute_traces: list[Trace] = field(default_factory=list)
    profiles: Problem | None = None
    """A saved problem. Its nodes, streams and V replace the paper's, and its scenes stand still."""

    def problems(self) -> Iterator[Problem]:
        random = np.random.default_rng(self.seed)
        base = self.profiles or Problem(
            v=self.v,
            nodes=tuple(
                Node(name=f"node-{i}", bandwidth=self.bandwidth, compute=self.compute)
                for i in range(self.nodes)
            ),
            streams=(),
        )
        scenes = random.uniform(workloads.MIN_SCENE, workloads.MAX_SCENE, self.cameras)
        scenes = scenes * drift(random, self.slots, self.cameras, deviation=0.1, memory=0.95)
        links = self._factors(self.bandwidth_traces, len(base.nodes), 0.25, random)
        cores = self._factors(self.compute_traces, len(base.nodes), 0.15, random)
        for slot in range(self.slots):
            nodes = tuple(
                dataclasses.replace(node, bandwidth=node.bandwidth * b, compute=node.compute * c)
                for node, b, c in zip(base.nodes, links[slot], cores[slot], strict=True)
            )
            drifted = (workloads.paper_stream(*camera) for camera in enumerate(scenes[slot]))
            streams = base.streams if self.profiles else tuple(drifted)
            yield dataclasses.replace(base, nodes=nodes, streams=streams)

    def _factors(
        self, traces: list[Trace], nodes: int, deviation: float, random: np.random.Generator
    ) -> Floats:
        synthetic = drift(random, self.slots, nodes, deviation, memory=0.8)
        if not (traces and nodes):
            return synthetic
        return node_factors(traces, nodes, self.slots, self.slot_seconds)
