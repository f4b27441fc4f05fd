"""The three blocks for streams in service: paced, capped, with a grain and a cost on change.

No closed form survives all that, so each stream gets a *menu* for its node: its options at a ladder
of frame rates and a few compute shares, each priced by the age models under its best policy. One
of the shares is the one it has now, which is the only one free of the cost of a resize.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from freshframe.planner.ages.models import predict_ages
from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.ages.watched import cores_for
from freshframe.planner.lbcd.allocation import Groups
from freshframe.planner.lbcd.bound import LowerBound
from freshframe.planner.lbcd.knapsack import pick_points
from freshframe.planner.problem import Stream
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.shares import compute_ceiling, held_compute
from freshframe.planner.problem.tables import NOWHERE, ON_DEMAND, POLICIES, Placements

RATES = 20
COMPUTE_MARGINS = np.array([0.95, 1.12, 1.6, 2.6])
"""Shares, as multiples of what the rate takes."""
SHARES = len(COMPUTE_MARGINS) + 1
PUSH_HANDICAP = 1.01
"""OnDemand wins near ties, since it cannot queue or starve when an estimate is wrong."""
SHRINK_FACTOR = 3
"""Noise tempts streams to trade shares, so taking costs more than growing into free room."""
MAX_NOISE = 8
WATCHING_CHURN = 0.15
"""The part of `resize_cost` that holds for a stream that watches, whose needs come and go."""
MAX_PAIRS_KEPT = 48
PAIRS_PER_BLOCK = 32


class Menus(NamedTuple):
    """[n, M] each: options × rates × shares, and last the stream's lean setting."""

    cost: Floats
    bandwidth: Floats
    compute: Floats
    policy: NDArray[np.int8]


class MenuAllocator:
    trial_members = 120

    def __init__(self, constraints: Constraints) -> None:
        t = self.tables = constraints.tables
        self.constraints, self.lower_bound = constraints, LowerBound(constraints)
        self.relaxation = self.lower_bound.relaxation
        self.held = held_compute(t)
        self.previous_option = np.array([_previous_option(stream) for stream in t.streams])
        self.crowd = 1 + (
            constraints.eligible / constraints.eligible.sum(axis=1, keepdims=True)
        ).sum(axis=0)
        bulk = t.work * t.bits
        lightest = np.where(t.usable, bulk, np.inf).min(axis=1, keepdims=True)
        self.excess = np.maximum(1 - lightest / bulk, 0) * ~t.watches[:, None]
        """[N, O]: from 0 for a stream's lightest option towards 1 for far heavier ones.

        One that watches uses only as much of its resolution as its objects need, so has none.
        """

        # The options that look best at the pool's prices; fewer as the pool grows.
        ranking = self.lower_bound.cost.copy()
        ranking[t.rows, constraints.option] = -np.inf
        running = np.flatnonzero(self.previous_option != NOWHERE)
        ranking[running, self.previous_option[running]] = -np.inf
        width = int(np.clip(400 // len(t.rows), 4, 10))
        self.options = np.argsort(ranking, axis=1, kind="stable")[:, :width]

        self._all_menus: Menus | None = None
        if constraints.eligible.size <= MAX_PAIRS_KEPT:
            self._all_menus = self._menus(np.arange(constraints.eligible.size))

    def allocate(self, groups: Groups) -> tuple[Placements, Floats]:
        t, rows, nodes = self.tables, groups.rows, groups.node[groups.group]
        pairs, menus = rows * len(t.speed) + nodes, self._all_menus
        if menus is None:
            distinct, pairs = np.unique(pairs, return_inverse=True)
            menus = self._menus(distinct)
        use = np.empty((2, len(rows), menus.cost.shape[1]))
        np.divide(menus.bandwidth[pairs], t.bandwidth_for(rows, nodes)[:, None], out=use[0])
        np.divide(menus.compute[pairs], t.compute[nodes, None], out=use[1])
        worth = self.relaxation.age_cost * np.bincount(groups.group)
        point = pick_points(groups, menus.cost[pairs], use, worth, _shortlist)
        options = np.column_stack([self.options, self.constraints.option])[
            rows, point // (RATES * SHARES)
        ]
        pick = pairs, point
        placements = Placements(
            nodes,
            options,
            menus.policy[pick].astype(np.intp),
            menus.bandwidth[pick],
            menus.compute[pick],
        )
        return placements, groups.total(menus.cost[pick])

    def _menus(self, pairs: Indices) -> Menus:
        """The menus of these (stream, node) pairs, each given as row · S + node."""
        blocks = []
        for start in range(0, len(pairs), PAIRS_PER_BLOCK):
            rows, nodes = np.divmod(pairs[start : start + PAIRS_PER_BLOCK], len(self.tables.speed))
            lean = self.constraints.lean(rows, nodes)
            last = self._price(rows, lean.option, nodes, lean.bandwidth, lean.compute)
            rows, nodes = rows[:, None, None, None], nodes[:, None, None, None]
            options = self.options[rows[:, 0, 0, 0], :, None, None]
            ladder = self._price(rows, options, nodes, *self._ladder(rows, options, nodes))
            flat = (np.broadcast_to(a, ladder.cost.shape).reshape(len(rows), -1) for a in ladder)
            blocks.append([np.column_stack(parts) for parts in zip(flat, last, strict=True)])
        return Menus._make(np.concatenate(parts) for parts in zip(*blocks, strict=True))

    def _ladder(self, rows: Indices, options: Indices, nodes: Indices) -> tuple[Floats, Floats]:
        """Bandwidth [n, O, R, 1] and compute [n, O, R, SHARES]."""
        t = self.tables
        bits, work = t.bits[rows, options], t.work[rows, options] / t.speed[nodes]
        overhead, most = t.overhead[rows], np.minimum(t.compute[nodes], t.max_compute[rows])
        alone = np.clip(
            np.minimum(t.bandwidth_for(rows, nodes) / bits, (most - overhead) / work), 1e-30, None
        )
        top = np.minimum(alone, 1 / np.maximum(t.frame_seconds[rows], 1e-60))
        pooled, even = self.lower_bound.rate[rows, options], alone / self.crowd[nodes]
        high = np.minimum(top, 6 * np.maximum(pooled, even))
        low = np.minimum(np.minimum(pooled, even), high) / 6
        rate = high * (low / high) ** np.linspace(0, 1, RATES)[:, None] ** 1.3
        ceiling = np.minimum(most, compute_ceiling(t, rows, options, nodes))
        needed = work * rate
        if t.watches.any():
            with np.errstate(all="ignore"):  # of the streams that do not watch
                watching = cores_for(t.pipeline(rows, options, nodes), 1 / rate)
            needed = np.where(t.watches[rows], watching, needed)
        wanted = overhead + needed * COMPUTE_MARGINS
        compute = np.minimum(t.round_up(wanted), ceiling)
        compute = np.maximum(compute, t.min_compute[rows])
        held = np.where(t.previous_node[rows] == nodes, self.held[rows], 0)
        return rate * bits, np.concatenate([compute, held + 0 * rate], axis=3)

    def _price(
        self, rows: Indices, options: Indices, nodes: Indices, bandwidth: Floats, compute: Floats
    ) -> Menus:
        t = self.tables
        pipeline = t.pipeline(rows, options, nodes)
        age, policy = np.full(compute.shape, np.inf), np.zeros(compute.shape, dtype=np.int8)
        handicap = np.where(t.policies[rows, ON_DEMAND], PUSH_HANDICAP, 1)
        ages = None
        for index in np.flatnonzero(t.policies[rows.ravel()].any(axis=0)):
            if ages is None or not t.watches[rows].all():
                ages = predict_ages(POLICIES[index], pipeline, bandwidth, compute)
            trial = ages.aopi if index == ON_DEMAND else ages.aopi * handicap
            better = t.policies[rows, index] & (trial < age)
            age, policy = np.where(better, trial, age), np.where(better, index.astype("i1"), policy)
        assert ages
        reward = t.problem.queue * np.where(t.watches[rows], ages.accuracy, pipeline.accuracy)
        cost = np.where(t.usable[rows, options], t.age_price[rows] * age - reward, np.inf)
        cost = cost + t.problem.thrift * self.relaxation.age_cost * self.excess[rows, options]
        return Menus(cost + self._churn(rows, options, nodes, compute), bandwidth, compute, policy)

    def _churn(self, rows: Indices, options: Indices, nodes: Indices, compute: Floats) -> Floats:
        """What a change must gain. A new option is cheap unless it needs a new share too.

        Noise in an accuracy moves the reward and the age that errors add, so a new option must also
        gain a part of those. That part is capped, and a growing queue overcomes it in the end. It
        is all that an option of less work must gain, or spare CPU would never be let go.
        """
        t, unit = self.tables, self.relaxation.age_cost
        running = t.previous_node[rows] != NOWHERE
        switched = running & (options != self.previous_option[rows])
        staying, growth = t.previous_node[rows] == nodes, compute - self.held[rows]
        resized = running & ~(staying & (np.abs(growth) <= 1e-9 * compute))
        resize = unit * np.where(staying & (growth < 0), SHRINK_FACTOR, 1)
        runs = t.age_price[rows] * t.error_run_seconds[rows, options] * t.activity[rows]
        noise = np.minimum(t.problem.queue + runs, MAX_NOISE * unit)
        watching = WATCHING_CHURN * unit * (resized + switched / 2) + switched * noise / 3
        lighter = t.work[rows, options] < t.work[rows, self.previous_option[rows]]
        noise = switched * (unit * (resized | ~lighter) + noise)
        steady = resized * (resize + noise) + noise / 4
        return np.asarray(t.problem.resize_cost * np.where(t.watches[rows], watching, steady))


def _shortlist(priced: Floats) -> Indices:
    """The best point of each option and of each rate, and of each rate at the share held now."""
    grid = priced[:, :-1].reshape(len(priced), -1, RATES, SHARES)
    members, options = np.arange(len(priced))[:, None], np.arange(grid.shape[1])
    rates, stride = np.arange(RATES), RATES * SHARES
    by_option = options * stride + grid.reshape(len(priced), -1, stride).argmin(axis=2)
    option = grid.argmin(axis=1)
    share = grid.min(axis=1)[..., :-1].argmin(axis=2)
    by_rate = option[members, rates, share] * stride + rates * SHARES + share
    as_held = option[..., -1] * stride + rates * SHARES + SHARES - 1
    return np.column_stack([by_option, by_rate, as_held])


def _previous_option(stream: Stream) -> int:
    if (previous := stream.previous) is not None:
        for index, option in enumerate(stream.options):
            if (option.model, option.resolution) == (previous.model, previous.resolution):
                return index
    return NOWHERE
