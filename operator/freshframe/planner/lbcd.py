"""The default solver: price the capacity, place by footprints, solve the blocks on each node."""

import numpy as np

from freshframe.planner.admission import Room
from freshframe.planner.allocation import Allocator, Groups
from freshframe.planner.balance import Balancer, Exchanges
from freshframe.planner.menus import MenuAllocator
from freshframe.planner.shares import hand_out_spare
from freshframe.planner.smooth import SmoothAllocator
from freshframe.planner.tables import NOWHERE, Choice
from freshframe.planner.theorems import Floats, Indices

CLOSE_ENOUGH = 0.003
"""The search stops this near the bound, as a fraction of the priced AoPI."""
MAX_SEARCH_ROUNDS = 6


def allocator_for(room: Room) -> Allocator:
    return SmoothAllocator(room) if room.tables.is_smooth else MenuAllocator(room)


def solve_lbcd(room: Room, admitted: Indices) -> tuple[Choice, float]:
    """The choice, and a lower bound on the sum of costs."""
    allocator = allocator_for(room)
    relaxation = allocator.relaxation
    move_price = room.tables.problem.move_cost * relaxation.age_cost
    balancer = Balancer(room, relaxation.footprints, move_price)

    packed = balancer.pack(admitted)
    best = _Trial(allocator, balancer, balancer.improve(packed))
    if (balancer.home != NOWHERE).any() and (best.nodes != packed).any():
        best = min(_Trial(allocator, balancer, packed), best, key=lambda trial: trial.cost)

    enough = relaxation.bound + CLOSE_ENOUGH * relaxation.age_cost * len(admitted)
    proposals = allocator.trial_members * len(np.unique(best.nodes)) // (2 * len(admitted))
    for _ in range(MAX_SEARCH_ROUNDS if proposals >= 4 and len(balancer.open) > 1 else 0):
        if best.cost <= enough or not best.exchange(min(proposals, 48)):
            break

    choice = best.choice if room.tables.is_smooth else hand_out_spare(room.tables, best.choice)
    return choice, relaxation.bound


class _Trial:
    """A placement with its blocks solved. Its costs include those of its moves."""

    def __init__(self, allocator: Allocator, balancer: Balancer, nodes: Indices) -> None:
        self._allocator, self._balancer = allocator, balancer
        groups = Groups.of_placement(nodes)
        choice, costs = self._solve(groups)
        order = np.argsort(groups.rows)
        self.choice = Choice._make(column[order] for column in choice)
        self._node_cost = np.zeros(len(balancer.kind))
        self._node_cost[groups.node] = costs

    @property
    def nodes(self) -> Indices:
        return self.choice.node

    @property
    def cost(self) -> float:
        return float(self._node_cost.sum())

    def exchange(self, count: int) -> bool:
        """Solve the likeliest moves and swaps in full, and make the best that do not clash."""
        exchanges = self._balancer.propose(self.nodes, count)
        if not len(exchanges.here):
            return False
        sides, members = self._after(exchanges)
        filled = members.any(axis=1)
        group, rows = np.nonzero(members[filled])
        choice, filled_costs = self._solve(Groups(rows, group, sides.ravel()[filled]))
        costs = np.zeros(sides.shape)
        costs.ravel()[filled] = filled_costs
        change = (costs - self._node_cost[sides]).sum(axis=1)

        worthwhile = change < -1e-4 * self._allocator.relaxation.age_cost
        trial_of_member = np.flatnonzero(filled)[group] // 2
        touched: set[int] = set()
        for trial in np.argsort(change)[: worthwhile.sum()]:
            if touched.isdisjoint(sides[trial]):
                touched.update(sides[trial])
                self._node_cost[sides[trial]] = costs[trial]
                chosen = trial_of_member == trial
                for column, values in zip(self.choice, choice, strict=True):
                    column[rows[chosen]] = values[chosen]
        return bool(touched)

    def _after(self, exchanges: Exchanges) -> tuple[Indices, Indices]:
        """The [E, 2] nodes of each exchange, and a [2·E, N] mask of their members after it."""
        trials = np.arange(len(exchanges.here))
        nodes = np.tile(np.append(self.nodes, NOWHERE), (len(trials), 1))
        nodes[trials, exchanges.out], nodes[trials, exchanges.back] = (
            exchanges.there,
            exchanges.here,
        )
        sides = np.column_stack([exchanges.here, exchanges.there])
        return sides, (nodes[:, None, :-1] == sides[..., None]).reshape(2 * len(trials), -1)

    def _solve(self, groups: Groups) -> tuple[Choice, Floats]:
        choice, costs = self._allocator.allocate(groups)
        home = self._balancer.home[groups.rows]
        moved = (home != NOWHERE) & (home != choice.node)
        return choice, costs + groups.total(moved * self._balancer.move_price)
