"""A lower bound for any problem, from what no policy can beat.

With T between results, a stream uses at least bits / T and work / T, and its age is at least its
latency, T / 2 (T if unpaced), and what errors add to evenly spaced results. That is convex in T,
so a tangent gives each option a closed-form response to prices: first those of one pooled server,
then, in a small pool, each node's own.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.theorems import Floats, Mask
from freshframe.planner.ages.watched import drift_ages, drift_slopes
from freshframe.planner.lbcd.allocation import Relaxation
from freshframe.planner.lbcd.balance import Footprints
from freshframe.planner.problem.admission import Constraints

MAX_PRICED_BY_NODE = 4_000
"""Nodes × streams × options."""


class _Priced(NamedTuple):
    """The streams' responses to the prices of K servers. Amounts are fractions of a server."""

    bound: float
    prices: Floats
    """[2, K]"""
    demand: Floats
    """[2, K, N]"""
    cost: Floats
    """[K, N, O]"""
    interval: Floats
    """[K, N, O]"""
    age_cost: float


class LowerBound:
    """The relaxation, with each option's [N, O] `cost` and `rate` at the pooled server's prices."""

    def __init__(self, constraints: Constraints) -> None:
        t = self._tables = constraints.tables
        is_open = constraints.is_open
        capacity = np.array([t.bandwidth, t.compute * t.speed]) * is_open
        total, speed = capacity.sum(axis=1, keepdims=True), t.speed[is_open]
        everywhere = np.ones((1, len(t.rows)), dtype=bool)
        linked = t.uses_link(t.rows, np.flatnonzero(is_open)[:, None])
        always_linked = everywhere & (linked | ~constraints.eligible.T[is_open]).all(axis=0)
        fastest, slowest = speed.max(keepdims=True), speed.min(keepdims=True)
        pooled = self._search(total, fastest, slowest, everywhere, always_linked)
        self.cost, self.rate = pooled.cost[0], 1 / pooled.interval[0]

        bound = pooled.bound
        if len(speed) > 1 and len(speed) * t.bits.size <= MAX_PRICED_BY_NODE:
            own, eligible = capacity[:, is_open], constraints.eligible.T[is_open]
            start = np.maximum(pooled.prices, 0.01 * pooled.age_cost) * own / total
            bound = max(bound, self._search(own, speed, speed, eligible, linked, start).bound)

        # A footprint is a stream's away from its agent, where it does use bandwidth.
        demand = pooled.demand[:, 0].copy()
        demand[0] = (t.bits * self.rate)[t.rows, self.cost.argmin(axis=1)] / total[0]
        # A resource that is plentiful in the pool can still run short on one node.
        size = demand * np.sqrt(np.maximum(pooled.prices, 0.3 * pooled.age_cost))
        kind, extra = np.zeros(len(is_open), dtype=np.intp), np.zeros((len(t.rows), 1))
        footprints = Footprints(size[..., None], extra, kind, capacity / total, 0 * capacity)
        self.relaxation = Relaxation(bound, pooled.age_cost / len(t.rows), footprints)

    def _search(
        self,
        capacity: Floats,
        fastest: Floats,
        slowest: Floats,
        eligible: Mask,
        linked: Mask,
        prices: Floats | None = None,
    ) -> _Priced:
        """The best prices found for K servers. Streams near a tie count on both servers."""
        t = self._tables
        job, tick = t.work / fastest[:, None, None], t.frame_seconds[:, None]
        running = job / t.parallelism[:, None] * (tick > 0)
        waited = t.fixed_delay_seconds[:, None] + running * ~t.watches[:, None]
        per_follow = t.follow_work / capacity[1, :, None]
        shortest = np.maximum(tick, job / (t.max_compute - t.overhead)[:, None])
        reward = np.where(t.usable & eligible[..., None], t.problem.queue * t.accuracy, -np.inf)
        per_frame = np.array([t.bits, t.work])[:, None] / capacity[..., None, None]
        per_frame[0] *= linked[..., None]
        overhead = np.outer(slowest / capacity[1], t.overhead)
        idle = np.zeros((2, *overhead.shape))

        interval = np.maximum(shortest, per_frame.sum(axis=0) * len(t.rows) / len(fastest))
        if prices is None:
            worth = np.where(t.usable, t.age_price[:, None] * interval, np.inf).min(axis=2).sum()
            prices = np.full(capacity.shape, worth)
        search, best = PriceSearch(prices), None
        for _ in range(40):
            frame_cost = (search.prices[..., None, None] * per_frame).sum(axis=0)
            interval, age_cost = self._respond(frame_cost, interval, shortest)
            follow = np.sqrt(2 * search.prices[1, :, None] * per_follow / t.age_price)
            follow = np.maximum(follow, t.follow_seconds)
            latency = t.age_price[:, None] * (waited + follow[..., None] / 2)
            idle[1] = overhead + per_follow / np.where(t.watches, follow, 1)
            cost = latency + age_cost + frame_cost / interval - reward
            pick = np.arange(len(fastest))[:, None], t.rows, cost.argmin(axis=2)
            paid = cost[pick] + search.prices[1, :, None] * idle[1]
            least = paid.min(axis=0)
            # A tangent can fall below zero far from where it touches.
            ages = (latency + np.maximum(age_cost, 0))[pick][paid.argmin(axis=0), t.rows]
            odds = np.exp(np.maximum((least - paid) / (0.05 * ages), -50))
            demand = (per_frame[:, *pick] / interval[pick] + idle) * odds / odds.sum(axis=0)
            bound = float(least.sum() - search.prices.sum())
            if best is None or bound > best.bound:
                best = _Priced(bound, search.prices, demand, cost, interval, float(ages.sum()))
            search.step(demand.sum(axis=2) - 1)
            if search.is_settled:
                break
        assert best is not None
        return best

    def _respond(self, frame_cost: Floats, near: Floats, shortest: Floats) -> tuple[Floats, Floats]:
        """The best interval and the priced age that it adds, on the tangent at the one `near`."""
        t = self._tables
        odds, memory = 1 / t.accuracy - 1, t.accuracy * t.error_run_seconds
        spans = np.maximum(near / np.maximum(memory, near / 50), 1e-3)
        kept = np.exp(-spans)
        spacing = np.where(t.frame_seconds[:, None] > 0, 0.5, 1)
        slope = odds * (1 - kept - spans * kept) / (1 - kept) ** 2
        offset = odds * memory * kept * (spans / (1 - kept)) ** 2
        if t.watches.any():  # results come anyway, and what waits for a look is drift
            watches, rate, activity = t.watches[:, None], t.drift_rate[:, None], t.activity[:, None]
            spacing = np.where(watches, drift_slopes(rate, near), spacing)
            offset = activity * (offset + watches * (drift_ages(rate, near) - spacing * near))
            slope, spacing = activity * slope, activity * spacing
        slope = slope + spacing
        price = t.age_price[:, None]
        interval = np.maximum(np.sqrt(frame_cost / (price * slope)), shortest)
        return interval, price * (offset + slope * interval)


class PriceSearch:
    """Raises prices under excess demand and lowers them otherwise; a turn halves the stride."""

    def __init__(self, prices: Floats) -> None:
        self.prices = prices
        self._negligible = prices * 1e-6
        self._stride, self._direction = np.ones_like(prices), np.zeros_like(prices)

    def step(self, excess: Floats) -> None:
        direction = np.where(excess > 0, 1.0, -1.0)
        growth = np.where(direction == -self._direction, 0.5, 1.2)
        self._stride, self._direction = np.minimum(self._stride * growth, 3), direction
        self.prices = np.maximum(self.prices * np.exp(direction * self._stride), self._negligible)

    @property
    def is_settled(self) -> bool:
        return bool(((self._stride < 0.02) | (self.prices == self._negligible)).all())
