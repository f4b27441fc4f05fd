"""Turns the shares that a solver wants into ones that a node can give and a worker can use."""

import numpy as np

from freshframe.planner.admission import Room
from freshframe.planner.tables import ON_DEMAND, Choice, Tables
from freshframe.planner.theorems import Floats, Indices

PUSH_MARGIN = 1.12
"""A worker that is sent frames unasked needs this multiple of their work to keep up."""
RELEASE_FACTOR = 3
"""A share of this many times the ceiling is given back, though that is a resize."""
SAME_BANDWIDTH = 0.15
SAME_AGE = 0.005
"""A bandwidth this near the wanted one is kept, if its node's AoPI is only so much the worse."""


def held_compute(t: Tables) -> Floats:
    """The share that each stream could keep without a resize, or 0."""
    held = np.array([stream.previous.compute if stream.previous else 0 for stream in t.streams])
    return np.minimum(t.round_down(held.astype(float)), t.max_compute)


def compute_ceiling(t: Tables, rows: Indices, options: Indices, nodes: Indices) -> Floats:
    """What a stream can use at its camera's rate and without throttling, times the headroom."""
    tick, quota = t.frame_seconds[rows], t.quota_seconds[nodes]
    period = np.maximum(np.where(quota > 0, np.minimum(tick, quota), tick), 1e-60)
    margin = np.where(t.policies[rows, ON_DEMAND], 1, PUSH_MARGIN)
    usable = t.overhead[rows] + margin * t.work[rows, options] / t.speed[nodes] / period
    return np.minimum(t.round_up(t.problem.headroom * usable), t.max_compute[rows])


def hand_out_spare(t: Tables, choice: Choice) -> Choice:
    """Share out what is left on each node, up to the ceilings, without resizing anyone for it."""
    nodes = choice.node
    ceiling = compute_ceiling(t, t.rows, choice.option, nodes)
    kept = (t.previous_node == nodes) & np.isclose(choice.compute, held_compute(t), atol=0)
    compute = np.where(kept & (choice.compute > RELEASE_FACTOR * ceiling), ceiling, choice.compute)
    compute = _top_up(t, nodes, compute, np.where(kept, 0, ceiling), t.compute, t.grain)

    # More bandwidth would send more frames to a worker that does not ask for them.
    full_rate = t.bits[t.rows, choice.option] / np.maximum(t.frame_seconds, 1e-60)
    harmless = (choice.policy == ON_DEMAND) | (choice.bandwidth >= full_rate * (1 - 1e-9))
    headroom = t.problem.bandwidth_headroom or t.problem.headroom
    wanted = np.where(harmless, headroom * full_rate, 0)
    bandwidth = _top_up(t, nodes, choice.bandwidth, wanted, t.bandwidth, 0)
    return _where_usable(t, choice._replace(bandwidth=bandwidth, compute=compute), choice)


def keep_bandwidth(t: Tables, choice: Choice) -> Choice:
    """Leave shares that are as good as the new ones, since each change is a write to a pod."""
    nodes = choice.node
    held = np.array([stream.previous.bandwidth if stream.previous else 0 for stream in t.streams])
    near = np.isclose(held, choice.bandwidth, rtol=SAME_BANDWIDTH, atol=0)
    kept = np.where(near & (t.previous_node == nodes), held, choice.bandwidth)

    def age(bandwidth: Floats) -> Floats:
        return t.per_node(nodes, t.weight * t.ages(choice._replace(bandwidth=bandwidth))[0])

    fits = t.per_node(nodes, kept) <= t.bandwidth * (1 + 1e-9)
    as_good = age(kept) <= (1 + SAME_AGE) * age(choice.bandwidth)
    return choice._replace(bandwidth=np.where((fits & as_good)[nodes], kept, choice.bandwidth))


def make_usable(room: Room, wish: Choice) -> Choice:
    """Fit the shares of a solver that knows only the paper's model to the problem's limits.

    Compute is capped and rounded to the grain, with no stream below its lean share. Then bandwidth
    is cut back wherever the policy would flood or starve the worker.
    """
    t, nodes = room.tables, wish.node
    lean = room.lean(t.rows, nodes)
    compute = np.minimum(wish.compute, t.max_compute)
    choice = wish._replace(
        compute=_top_up(t, nodes, lean.compute, compute, t.compute, t.grain),
        bandwidth=_top_up(t, nodes, lean.bandwidth, wish.bandwidth, t.bandwidth, 0),
    )
    for _ in range(40):
        failing = ~np.isfinite(t.ages(choice)[0])
        if not failing.any():
            return choice
        work = t.work[t.rows, choice.option] / t.speed[nodes]
        rate = (choice.compute - t.overhead) / work
        rate = np.minimum(rate, 1 / np.maximum(t.frame_seconds, 1e-60))
        slower = 0.9 * np.minimum(choice.bandwidth, rate * t.bits[t.rows, choice.option])
        choice = choice._replace(bandwidth=np.where(failing, slower, choice.bandwidth))
    return _where_usable(t, choice, lean)


def _where_usable(t: Tables, choice: Choice, fallback: Choice) -> Choice:
    """`choice`, but `fallback` on any node where it leaves a stream outside its age model."""
    failed = np.isin(choice.node, choice.node[~np.isfinite(t.ages(choice)[0])])
    return Choice._make(np.where(failed, b, a) for a, b in zip(choice, fallback, strict=True))


def _top_up(
    t: Tables, nodes: Indices, shares: Floats, wanted: Floats, capacity: Floats, grain: float
) -> Floats:
    """Raise shares towards what is wanted, all by the same fraction of the way on one node."""
    missing = np.maximum(np.minimum(wanted, capacity[nodes]) - shares, 0)
    spare = np.maximum(capacity - t.per_node(nodes, shares), 0)
    asked = t.per_node(nodes, missing)
    given = missing * np.divide(spare, asked, out=np.ones_like(spare), where=asked > spare)[nodes]
    if not grain:
        return np.asarray(shares + given)
    # The grains that rounding down leaves over go to the largest remainders.
    whole = t.round_down(given)
    left = np.floor(t.per_node(nodes, given - whole) / grain + 1e-6)
    order = np.lexsort((whole - given, nodes))
    rank = np.arange(len(order)) - np.searchsorted(nodes[order], nodes[order])
    whole[order] += grain * (rank < left[nodes[order]])
    return np.asarray(shares + whole)
