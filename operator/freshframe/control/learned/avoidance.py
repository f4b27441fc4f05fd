"""Keeps a stream's pod away from a node where it cannot start. Time is an argument."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from freshframe_inference.protocol import State

GRACE_SECONDS = 15.0
"""A pod may wait this long for a neighbour to shrink, or for one more try at its image."""
AVOID_SECONDS = 600.0


class Avoided(NamedTuple):
    until: float
    fault: State


@dataclass(frozen=True, slots=True)
class Avoidance:
    nodes: Mapping[str, Avoided] = field(default_factory=dict)
    failing: tuple[str, float] | None = None
    """The node on which pods have failed since this time, with no success in between."""

    def after(self, node: str | None, fault: State | None, works: bool, now: float) -> "Avoidance":
        """Given how the newest pod fares. Between two pods that crash there is no fault to see."""
        if not (fault or self.nodes or self.failing):
            return self
        nodes = {
            name: avoided
            for name, avoided in self.nodes.items()
            if now < avoided.until and not (works and name == node)
        }
        failing = self.failing if self.failing and not works else None
        if node and fault and not works and node not in nodes:
            since = failing[1] if failing and failing[0] == node else now
            failing = node, since
            if now - since >= GRACE_SECONDS:
                nodes[node], failing = Avoided(now + AVOID_SECONDS, fault), None
        return Avoidance(nodes, failing)

    def __str__(self) -> str:
        return "; ".join(
            f"avoiding node {name}, where {avoided.fault.message}"
            for name, avoided in self.nodes.items()
        )
