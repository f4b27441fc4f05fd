"""The paper's model under prices: each stream's best response, and the best prices.

Once bandwidth and compute have prices the streams decouple, and what they would pay, less the worth
of the capacity, is a lower bound on every plan. Nodes are pooled into a few kinds by their ratio of
compute to bandwidth, each kind with its own prices, so the bound is at least as tight as that of
one pooled server.
"""

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, fcfs_stay
from freshframe.planner.lbcd.allocation import Relaxation
from freshframe.planner.lbcd.balance import Footprints
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import Tables

MAX_KINDS = 8
SHORTLIST = 8


def fcfs_load(bandwidth_cost: Floats, compute_cost: Floats, tries: Floats, steps: int) -> Floats:
    """The best ρ, given what one frame a second costs in each resource, and 1 + 1/p.

    It solves ρ²h′ + t(ρh′ − h) = t · tries, where h is `fcfs_stay` and t the ratio of the costs.
    Both terms in h are close to multiples of (ρ / (1 − ρ))², which gives a start within a few
    percent, and so a cost within a thousandth. Newton's steps do the rest.
    """
    ratio = compute_cost / bandwidth_cost
    odds = np.sqrt(tries * ratio / (0.85 + 0.78 * ratio))
    load = odds / (1 + odds)
    for _ in range(steps):
        below, above = 1 / (1 - load), 1 / (1 + load)
        slope = 2 - 4 * load + below * below - 2 * above * above
        curve = 2 * below * below * below + 4 * above * above * above - 4
        reach = load * (load + ratio)
        miss = reach * slope - ratio * (fcfs_stay(load) + tries)
        load = load - miss / (reach * curve + 2 * load * slope)
    return np.asarray(load)


class Modes:
    """Every stream's 2·O modes: its options under FCFS, then under LCFSP."""

    def __init__(self, tables: Tables) -> None:
        t = self.tables = tables
        self.tries = 1 + 1 / t.accuracy
        price = t.age_price[:, None]
        self._lcfsp = np.sqrt([price * self.tries * t.bits, price * t.work / t.accuracy])
        extra = price * t.fixed_delay_seconds[:, None] - t.problem.queue * t.accuracy
        usable = t.usable[:, None, :] & t.policies[:, :2, None]
        self.extra: Floats = np.where(usable, extra[:, None, :], np.inf).reshape(len(t.rows), -1)

    def footprints(self, rows: Indices, roots: Floats, steps: int = 0) -> Floats:
        """[2, n, 2·O], at the square roots of the prices: [2, n] or [2, 1].

        A mode's demand is footprint / root, and its priced age is Σ footprint · root.
        """
        t, tries = self.tables, self.tries[rows]
        bits, work, roots = t.bits[rows], t.work[rows], roots[..., None]
        sending, computing = roots[0] ** 2 * bits, roots[1] ** 2 * work
        load = fcfs_load(sending, computing, tries, steps)
        intervals = t.age_price[rows, None] * (tries + fcfs_stay(load))
        rate = np.sqrt(intervals / (sending + computing / load))
        fcfs = np.array([rate * bits, rate * work / load]) * roots
        return np.concatenate([fcfs, self._lcfsp[:, rows]], axis=2)


def relax(constraints: Constraints, modes: Modes) -> tuple[Relaxation, Floats]:
    """The relaxation, and the [2, K] square roots of the prices at which it was found."""
    t = constraints.tables
    is_open = constraints.is_open
    capacity = np.array([t.bandwidth, t.compute * t.speed]) * is_open
    kind = _kinds(capacity, np.flatnonzero(is_open))
    pooled = np.array([np.bincount(kind, amounts) for amounts in capacity])
    kinds = range(pooled.shape[1])
    barred = np.where([constraints.eligible[:, kind == k].any(axis=1) for k in kinds], 0, np.inf).T

    roots = np.repeat(_pooled_roots(modes, pooled.sum(axis=1, keepdims=True)), len(kinds), axis=1)
    best: tuple[Relaxation, Floats] | None = None
    promised = np.inf
    for attempt in range(6):
        size, extra = _shortlists(modes, roots, steps=3 if attempt else 0)
        extra += barred[..., None]
        paid = (size * roots[:, None, :, None]).sum(axis=0)
        cost = 2 * paid + extra
        cheapest = cost.reshape(len(t.rows), -1).argmin(axis=1)
        age_cost = float(paid.reshape(len(t.rows), -1)[t.rows, cheapest].mean())
        bound = float(cost.min(axis=(1, 2)).sum() - (roots**2 * pooled).sum())
        if attempt and (best is None or bound > best[0].bound):
            pick = t.rows[:, None], np.array(kinds), cost.argmin(axis=2)
            footprints = Footprints(
                size[:, *pick],
                np.where(barred > 0, 0, extra[pick]),
                kind,
                capacity,
                roots[:, kind] * capacity,
            )
            best = Relaxation(bound, age_cost, footprints), roots
        if promised - bound < 5e-4 * age_cost * len(t.rows):
            break
        scale = np.sqrt(pooled)
        start = 0.01 if attempt else 0.1
        scaled, promised = _ascend(size / scale[:, None, :, None], extra, roots * scale, start)
        roots = scaled / scale
    assert best is not None
    return best


def _kinds(capacity: Floats, open_nodes: Indices) -> Indices:
    order = open_nodes[np.argsort(capacity[1, open_nodes] / capacity[0, open_nodes])]
    kind = np.zeros(capacity.shape[1], dtype=np.intp)
    kind[order] = np.arange(len(order)) * min(MAX_KINDS, len(order)) // len(order)
    return kind


def _pooled_roots(modes: Modes, capacity: Floats) -> Floats:
    """Rough prices for one pooled server, from a few damped rounds of best responses."""
    t = modes.tables
    amounts = np.where(t.usable, [t.bits, t.work], np.inf).min(axis=2)
    roots = np.sqrt(4 * t.age_price * amounts).sum(axis=1, keepdims=True) / capacity
    for _ in range(3):
        size = modes.footprints(t.rows, roots)
        mode = (2 * (size * roots[..., None]).sum(axis=0) + modes.extra).argmin(axis=1)
        roots = np.sqrt(roots * size[:, t.rows, mode].sum(axis=1, keepdims=True) / capacity)
    return np.asarray(roots)


def _shortlists(modes: Modes, roots: Floats, steps: int) -> tuple[Floats, Floats]:
    """Each stream's cheapest modes on each kind of node: footprints [2, N, K, L] and extras."""
    streams, kinds, width = len(modes.extra), roots.shape[1], min(SHORTLIST, modes.extra.shape[1])
    size, extra = np.empty((2, streams * kinds, width)), np.empty((streams * kinds, width))
    for start in range(0, streams * kinds, 512):  # blocks that fit the cache
        block = np.arange(start, min(start + 512, streams * kinds))
        rows, at = block // kinds, roots[:, block % kinds]
        sizes, extras = modes.footprints(rows, at, steps), modes.extra[rows]
        cost = 2 * (sizes * at[..., None]).sum(axis=0) + extras
        pick = np.arange(len(block))[:, None], np.argpartition(cost, width - 1, axis=1)[:, :width]
        size[:, block], extra[block] = sizes[:, *pick], extras[pick]
    return size.reshape(2, streams, kinds, width), extra.reshape(streams, kinds, width)


def _ascend(size: Floats, extra: Floats, roots: Floats, softness: float) -> tuple[Floats, float]:
    """Maximise Σ min(2 · size · roots + extra) − |roots|² by Newton's method on a soft minimum.

    The minimum hardens step by step from `softness`, in units of a mean stream's priced age.
    """
    streams, kinds = extra.shape[:2]
    unit, diagonal = float((roots**2).sum()) / streams, np.arange(kinds)

    def evaluate(at: Floats, temperature: float) -> tuple[float, float, Floats]:
        cost = 2 * np.einsum("rnkl,rk->nkl", size, at) + extra
        least = cost.min(axis=(1, 2), keepdims=True)
        odds = np.exp(np.maximum((least - cost) / temperature, -50))
        total = odds.sum(axis=(1, 2), keepdims=True)
        hard = float(least.sum() - (at**2).sum())
        return hard - temperature * float(np.log(total).sum()), hard, odds / total

    best, best_value = roots, -np.inf
    for _ in range(24):
        temperature = softness * unit
        soft, _, chance = evaluate(roots, temperature)
        weighted = size * chance
        mean = weighted.sum(axis=3).transpose(1, 0, 2).reshape(streams, -1)
        square = np.zeros((2, kinds, 2, kinds))
        square[:, diagonal, :, diagonal] = np.einsum("rnkl,snkl->krs", weighted, size)
        spread = square.reshape(2 * kinds, -1) - mean.T @ mean
        slope = mean.sum(axis=0) - roots.ravel()
        step = np.linalg.lstsq(2 / temperature * spread + np.eye(2 * kinds), slope)[0]
        for length in (1, 0.3, 0.1, 0.01):
            trial = np.maximum(roots + length * step.reshape(2, kinds), roots / 4)
            trial_soft, hard, _ = evaluate(trial, temperature)
            if trial_soft >= soft:
                break
        roots, unit = trial, float((trial**2).sum()) / streams
        if hard > best_value:
            best, best_value = trial, hard
        if slope @ step < 0.2 * temperature * streams:
            if softness < 0.002:
                break
            softness /= 3
    return best, best_value
