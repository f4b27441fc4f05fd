"""The default solver: price the capacity, place by footprints, solve the blocks on each node."""

import copy

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.lbcd.allocation import Allocator, Groups
from freshframe.planner.lbcd.balance import Balancer, Exchanges
from freshframe.planner.lbcd.menus import MenuAllocator
from freshframe.planner.lbcd.smooth import SmoothAllocator
from freshframe.planner.problem.admission import SLACK, Constraints
from freshframe.planner.problem.shares import hand_out_spare, keep_bandwidth
from freshframe.planner.problem.tables import NOWHERE, Placements

CLOSE_ENOUGH = 0.003
"""The search stops this near the bound, as a fraction of the priced AoPI."""
MAX_SEARCH_ROUNDS = 6


def allocator_for(constraints: Constraints) -> Allocator:
    return (
        SmoothAllocator(constraints) if constraints.tables.is_smooth else MenuAllocator(constraints)
    )


def solve_lbcd(constraints: Constraints, admitted: Indices) -> tuple[Placements, float]:
    """The choice, and a lower bound on the sum of costs."""
    allocator = allocator_for(constraints)
    relaxation = allocator.relaxation
    move_price = constraints.tables.problem.move_cost * relaxation.age_cost
    balancer = Balancer(constraints, relaxation.footprints, move_price)

    if _is_enumerable(len(admitted), len(balancer.open), allocator.trial_members):
        best = _SolvedPlacement(allocator, balancer, _best_of_all(allocator, balancer))
    else:
        best = _search(allocator, balancer, admitted)
    if constraints.tables.is_smooth:
        return best.placements, relaxation.bound
    return keep_bandwidth(
        constraints.tables, hand_out_spare(constraints.tables, best.placements)
    ), relaxation.bound


def _search(allocator: Allocator, balancer: Balancer, admitted: Indices) -> "_SolvedPlacement":
    packed = balancer.pack(admitted)
    best = _SolvedPlacement(allocator, balancer, balancer.improve(packed))
    if (balancer.home != NOWHERE).any() and (best.nodes != packed).any():
        best = min(best.moved_to(packed), best, key=lambda trial: trial.cost)

    relaxation = allocator.relaxation
    enough = relaxation.bound + CLOSE_ENOUGH * relaxation.age_cost * len(admitted)
    proposals = allocator.trial_members * len(np.unique(best.nodes)) // (2 * len(admitted))
    for _ in range(MAX_SEARCH_ROUNDS if proposals >= 4 and len(balancer.open) > 1 else 0):
        if best.cost <= enough or not best.exchange(min(proposals, 48)):
            break
    return best


def _is_enumerable(streams: int, nodes: int, trial_members: int) -> bool:
    return 1 < nodes <= 8 and streams <= 6 and nodes * streams * 2 ** (streams - 1) <= trial_members


def _best_of_all(allocator: Allocator, balancer: Balancer) -> Indices:
    """Solve every set of streams on every node, and put the cheapest placement together."""
    constraints, count, nodes = balancer.constraints, balancer.count, balancer.open
    rows, bits = constraints.tables.rows, 1 << constraints.tables.rows
    sets = (np.arange(2**count)[:, None] & bits) > 0
    fits = (
        sets @ constraints.need(rows, nodes[:, None]) <= SLACK * constraints.capacity[nodes, None]
    ).all(axis=2)
    fits &= ~(~constraints.eligible.T[nodes] @ sets.T)
    fits[:, 0] = False
    hosts, chosen = np.nonzero(fits)
    group, members = np.nonzero(sets[chosen])
    costs = np.full(fits.shape, np.inf)
    costs[:, 0] = 0
    costs[fits] = _solve(allocator, balancer, Groups(members, group, nodes[hosts]))[1]
    placements = np.indices((len(nodes),) * count).reshape(count, -1).T
    totals = sum(costs[node, (placements == node) @ bits] for node in range(len(nodes)))
    return np.asarray(nodes[placements[np.argmin(totals)]])


def _solve(allocator: Allocator, balancer: Balancer, groups: Groups) -> tuple[Placements, Floats]:
    """The groups' blocks. Their costs include those of their moves."""
    placements, costs = allocator.allocate(groups)
    home = balancer.home[groups.rows]
    moved = (home != NOWHERE) & (home != placements.node)
    return placements, costs + groups.total(moved * balancer.move_price)


class _SolvedPlacement:
    """A placement with its blocks solved."""

    def __init__(self, allocator: Allocator, balancer: Balancer, nodes: Indices) -> None:
        self._allocator, self._balancer = allocator, balancer
        groups = Groups.of_placement(nodes)
        placements, costs = _solve(allocator, balancer, groups)
        order = np.argsort(groups.rows)
        self.placements = Placements._make(column[order] for column in placements)
        self._node_cost = np.zeros(len(balancer.kind))
        self._node_cost[groups.node] = costs

    @property
    def nodes(self) -> Indices:
        return self.placements.node

    @property
    def cost(self) -> float:
        return float(self._node_cost.sum())

    def moved_to(self, nodes: Indices) -> "_SolvedPlacement":
        """Another placement. Only the nodes whose streams differ are solved again."""
        moved = nodes != self.nodes
        touched = np.union1d(nodes[moved], self.nodes[moved])
        rows = np.flatnonzero(np.isin(nodes, touched))
        groups = Groups.of_placement(nodes[rows])
        groups = groups._replace(rows=rows[groups.rows])
        placements, costs = _solve(self._allocator, self._balancer, groups)
        other = copy.copy(self)
        other.placements = Placements._make(column.copy() for column in self.placements)
        for column, values in zip(other.placements, placements, strict=True):
            column[groups.rows] = values
        other._node_cost = self._node_cost.copy()
        other._node_cost[touched] = 0
        other._node_cost[groups.node] = costs
        return other

    def exchange(self, count: int) -> bool:
        """Solve the likeliest moves and swaps in full, and make the best that do not clash."""
        exchanges = self._balancer.propose(self.nodes, count)
        if not len(exchanges.here):
            return False
        sides, members = self._after(exchanges)
        filled = members.any(axis=1)
        group, rows = np.nonzero(members[filled])
        groups = Groups(rows, group, sides.ravel()[filled])
        placements, filled_costs = _solve(self._allocator, self._balancer, groups)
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
                for column, values in zip(self.placements, placements, strict=True):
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
