"""Each node's speed against the others', from the same work measured on several."""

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

    def learned(self, costs: Iterable[Cost]) -> "NodeSpeeds":
        by_work: dict[Hashable, list[tuple[str, float]]] = defaultdict(list)
        for work, node, seconds in costs:
            by_work[work].append((node, max(seconds, 1e-6)))
        ratios: dict[str, list[float]] = defaultdict(list)
        for measured in by_work.values():
            if len({node for node, _ in measured}) > 1:
                typical = statistics.geometric_mean(seconds for _, seconds in measured)
                for node, seconds in measured:
                    ratios[node].append(typical / seconds)
        speeds = {node: statistics.median(values) for node, values in ratios.items()}
        return NodeSpeeds(
            {
                n: min(max(s, 0.01), 100)
                for n, s in speeds.items()
                if abs(math.log(s, _SAME_SPEED)) > 1
            }
        )
