"""What the placement asks of an allocator, which solves the blocks on given nodes."""

from typing import NamedTuple, Protocol

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.lbcd.balance import Footprints
from freshframe.planner.problem.tables import Placements


class Groups(NamedTuple):
    """Sets of streams that each share a node. Many trial sets for one node are solved at once."""

    rows: Indices
    """The members of all groups, end to end."""
    group: Indices
    """Each member's group, ascending. No group is empty."""
    node: Indices
    """Each group's node."""

    @staticmethod
    def of_placement(nodes: Indices) -> "Groups":
        rows = np.argsort(nodes, kind="stable")
        used, group = np.unique(nodes[rows], return_inverse=True)
        return Groups(rows, group, used)

    def total(self, amounts: Floats) -> Floats:
        return np.asarray(np.bincount(self.group, amounts), dtype=float)

    def starts(self) -> Indices:
        return np.searchsorted(self.group, np.arange(len(self.node)))


class Relaxation(NamedTuple):
    """The problem with its capacities priced instead of enforced."""

    bound: float
    """No plan has a lower sum of costs."""
    age_cost: float
    """A mean stream's priced AoPI: the scale of every tolerance and penalty."""
    footprints: Footprints


class Allocator(Protocol):
    relaxation: Relaxation
    trial_members: int
    """How many members of trial groups it can afford in one round of the search."""

    def allocate(self, groups: Groups) -> tuple[Placements, Floats]:
        """Each member's option, policy and shares, and each group's cost."""
        ...
