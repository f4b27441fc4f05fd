"""Each node's speed against the others', from the same work measured on several.

A slow node is soon emptied, and then measures nothing. So what work last cost there is kept.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

_SAME_SPEED = 1.25

Cost = tuple[Hashable, str, float]
"""A kind of work, a node, and the CPU-seconds that it took there."""


@dataclass(frozen=True)
class NodeSpeeds:
    by_node: Mapping[str, float] = field(default_factory=dict)
    """A node that is not named has the speed 1."""
    costs: Mapping[Hashable, Mapping[str, float]] = field(default_factory=dict)
    """By kind of work and node."""

    def learned(self, costs: Iterable[Cost]) -> "NodeSpeeds":
        samples: dict[Hashable, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for work, node, seconds in costs:
            samples[work][node].append(max(seconds, 1e-6))
        # Work that no stream does any more is forgotten; the speeds that it gave are not.
        kept = {
            work: {**self.costs.get(work, {}), **{n: statistics.median(s) for n, s in new.items()}}
            for work, new in samples.items()
        }
        ratios: dict[str, list[float]] = defaultdict(list)
        for by_node in kept.values():
            if len(by_node) > 1:
                typical = statistics.geometric_mean(by_node.values())
                for node, seconds in by_node.items():
                    ratios[node].append(typical / seconds)
        if not ratios:
            return NodeSpeeds(self.by_node, kept or self.costs)
        # The nodes that were compared keep their standing against those that were not.
        scale = statistics.geometric_mean(self.by_node.get(node, 1) for node in ratios)
        scale = scale if self.by_node.keys() - ratios.keys() else 1
        found = {node: scale * statistics.median(values) for node, values in ratios.items()}
        speeds = {
            node: min(max(speed, 0.01), 100)
            for node, speed in {**self.by_node, **found}.items()
            if abs(math.log(speed, _SAME_SPEED)) > 1
        }
        return NodeSpeeds(speeds, kept)
