"""A lower bound for any problem, from what no policy can beat.

With T between results, a stream uses at least bits / T and work / T, and its age is at least its
latency, T / 2 (T if unpaced), and what errors add to evenly spaced results. That is convex in T,
so a tangent gives each option a closed-form response to the prices of one pooled server.
"""

import numpy as np

from freshframe.planner.admission import Room
from freshframe.planner.allocation import Relaxation
from freshframe.planner.balance import Footprints
from freshframe.planner.theorems import Floats


class Floor:
    """The relaxation, with each option's [N, O] `cost` and `rate` at the best prices found."""

    def __init__(self, room: Room) -> None:
        t = self._tables = room.tables
        is_open = room.eligible.any(axis=0)
        capacity = np.array([t.bandwidth, t.compute * t.speed]) * is_open
        pooled = capacity.sum(axis=1)
        paced, price = t.frame_seconds[:, None] > 0, t.age_price[:, None]
        job = t.work / t.speed[is_open].max()
        self._latency = price * (t.fixed_delay_seconds[:, None] + job * paced)
        self._spacing = np.where(paced, 0.5, 1.0)
        self._shortest = np.maximum(
            t.frame_seconds[:, None], job / (t.max_compute - t.overhead)[:, None]
        )
        reward = np.where(t.usable, t.problem.queue * t.accuracy, -np.inf)
        amounts = np.array([t.bits, t.work]) / pooled[:, None, None]
        overhead = t.overhead * t.speed[is_open].min()
        spendable = np.array([1, 1 - overhead.sum() / pooled[1]])

        interval = np.maximum(self._shortest, amounts.sum(axis=0) * len(t.rows))
        worth = np.where(t.usable, price * interval, np.inf).min(axis=1).sum()
        search, bound = PriceSearch(np.full(2, worth)), -np.inf
        for _ in range(40):
            frame_cost = search.prices[0] * amounts[0] + search.prices[1] * amounts[1]
            interval, age_cost = self._respond(frame_cost, interval)
            cost = age_cost + frame_cost / interval - reward
            pick = t.rows, cost.argmin(axis=1)
            demand = amounts[:, *pick] / interval[pick]
            value = cost[pick].sum() - search.prices @ spendable
            if value > bound:
                bound, self.cost, self.rate = value, cost, 1 / interval
                best = search.prices, demand, age_cost[pick].sum()
            search.step(demand.sum(axis=1) - spendable)
            if search.is_settled:
                break

        # A resource that is plentiful in the pool can still run short on one node.
        prices, demand, age_cost = best
        weights = np.sqrt(np.maximum(prices, 0.3 * age_cost))[:, None]
        size = (demand + np.array([0 * overhead, overhead]) / pooled[1]) * weights
        kind = np.zeros(len(is_open), dtype=np.intp)
        footprints = Footprints(
            size[..., None],
            np.zeros((len(t.rows), 1)),
            kind,
            capacity / pooled[:, None],
            0 * capacity,
        )
        self.relaxation = Relaxation(float(bound), float(age_cost) / len(t.rows), footprints)

    def _respond(self, frame_cost: Floats, near: Floats) -> tuple[Floats, Floats]:
        """The best interval and its priced age, on the age's tangent at the interval `near`."""
        t = self._tables
        odds, memory = 1 / t.accuracy - 1, t.accuracy * t.error_run_seconds
        spans = np.clip(near / np.maximum(memory, near / 50), 1e-3, 50)
        kept = np.exp(-spans)
        slope = self._spacing + odds * (1 - kept - spans * kept) / (1 - kept) ** 2
        offset = odds * memory * kept * (spans / (1 - kept)) ** 2
        price = t.age_price[:, None]
        interval = np.maximum(np.sqrt(frame_cost / (price * slope)), self._shortest)
        return interval, self._latency + price * (offset + slope * interval)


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
