"""Picks one point from each member's menu so that every group fits its node at the least cost.

Prices find a good pick that fits. A beam search over each menu's best points then closes most of
the gap that prices leave when a node has few streams.
"""

from collections.abc import Callable

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.lbcd.allocation import Groups
from freshframe.planner.lbcd.bound import PriceSearch
from freshframe.planner.problem.admission import SLACK

BEAM = 32
PRICE_ROUNDS = 14
REPAIR_ROUNDS = 8


def pick_points(
    groups: Groups, cost: Floats, use: Floats, worth: Floats, shortlist: Callable[[Floats], Indices]
) -> Indices:
    """Each member's point, given `cost` [n, M] and `use` [2, n, M] as fractions of its node.

    The last points of a group's menus must fit together. `worth` is the scale of a group's cost,
    and `shortlist` picks varied good points [n, L] from priced menus.
    """
    members, starts, group = np.arange(len(cost)), groups.starts(), groups.group

    def priced(prices: Floats) -> Floats:
        return np.asarray(cost + np.einsum("rn,rnm->nm", prices[:, group], use))

    best = np.full(len(cost), cost.shape[1] - 1)
    best_cost = groups.total(cost[:, -1])
    search = PriceSearch(np.array([worth, worth]) / 3)
    prices = search.prices
    for attempt in range(PRICE_ROUNDS + REPAIR_ROUNDS):
        point = priced(prices).argmin(axis=1)
        excess = np.add.reduceat(use[:, members, point], starts, axis=1) - SLACK
        total = groups.total(cost[members, point])
        better = (excess <= 0).all(axis=0) & (total < best_cost)
        best, best_cost = np.where(better[group], point, best), np.where(better, total, best_cost)
        if attempt < PRICE_ROUNDS:
            search.step(excess)
            prices = search.prices
        elif (excess <= 0).all():
            break
        else:
            prices = np.where(
                excess > 0, prices * (1 + 0.05 * 3 ** (attempt - PRICE_ROUNDS)), prices
            )

    points = np.column_stack([best, shortlist(priced(search.prices))])
    pick = members[:, None], points
    placements = _beam_search(groups, cost[pick], use[:, *pick], search.prices, worth)
    return np.asarray(points[members, placements])


def _beam_search(
    groups: Groups, cost: Floats, use: Floats, prices: Floats, worth: Floats
) -> Indices:
    """Vary one member after another, from a pick of all first points, which fits.

    Every state is a whole pick. The first state of a beam is the cheapest that fits.
    """
    starts, sizes, width = groups.starts(), np.bincount(groups.group), cost.shape[1]
    state_cost = np.full((len(sizes), BEAM), np.inf)
    state_cost[:, 0] = 0
    state_use = np.repeat(np.add.reduceat(use[..., :1], starts, axis=1), BEAM, axis=2)
    cost, use = cost - cost[:, :1], use - use[..., :1]
    trail = []
    for rank in range(sizes.max()):
        live = np.flatnonzero(sizes > rank)
        member = starts[live] + rank
        costs = (state_cost[live, :, None] + cost[member, None]).reshape(len(live), -1)
        uses = (state_use[:, live, :, None] + use[:, member, None]).reshape(2, len(live), -1)
        excess, price = uses - SLACK, prices[:, live, None]
        over = np.maximum(excess, 0)
        score = costs + (price * excess * (1 + excess) + worth[live, None] * over**2).sum(axis=0)
        fitting = np.where(over.any(axis=0), np.inf, costs).argmin(axis=1)
        kept = np.column_stack([fitting, np.argpartition(score, BEAM - 2, axis=1)[:, : BEAM - 1]])
        pick = np.arange(len(live))[:, None], kept
        state_cost[live], state_use[:, live] = costs[pick], uses[:, *pick]
        trail.append((live, member, kept))

    placements, state = np.zeros(len(cost), dtype=np.intp), np.zeros(len(sizes), dtype=np.intp)
    for live, member, kept in reversed(trail):
        state[live], placements[member] = np.divmod(kept[np.arange(len(live)), state[live]], width)
    return placements
