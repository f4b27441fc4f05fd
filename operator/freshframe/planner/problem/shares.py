"""Turns the shares that a solver wants into ones that a node can give and a worker can use."""

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.ages.watched import cores_at
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import ON_DEMAND, Placements, Tables

PUSH_MARGIN = 1.12
"""A worker that is sent frames unasked needs this multiple of their work to keep up."""
RELEASE_FACTOR = 3
"""A share of this many times the ceiling is given back, though that is a resize."""
ACTIVITY_FACTOR = 1.4
"""The share of a stream that watches follows its ceiling, once the two are this far apart."""
LEAST_PRICE, IDLE_PRICE, IDLE_PART = 0.4, 0.05, 0.2
"""In seconds of AoPI for a core. CPU that would gain less than the first is left for visitors and
other programs. The second holds while the pool then uses no more than that part of its CPU."""
SAME_BANDWIDTH = 0.15
SAME_AGE = 0.005
"""A bandwidth this near the wanted one is kept, if its node's AoPI is only so much the worse."""


def held_compute(t: Tables) -> Floats:
    """The share that each stream could keep without a resize, or 0."""
    held = np.array([stream.previous.compute if stream.previous else 0 for stream in t.streams])
    held = np.minimum(t.round_down(held.astype(float)), t.max_compute)
    return np.where(held * (1 + 1e-9) < t.min_compute, 0, held)


def compute_ceiling(t: Tables, rows: Indices, options: Indices, nodes: Indices) -> Floats:
    """What a stream can use at its camera's rate and without throttling, times the headroom.

    One that watches can always use more, so its ceiling is where more would gain too little.
    """
    tick, quota = t.frame_seconds[rows], t.quota_seconds[nodes]
    period = np.maximum(np.where(quota > 0, np.minimum(tick, quota), tick), 1e-60)
    margin = np.where(t.policies[rows, ON_DEMAND], 1, PUSH_MARGIN)
    usable = t.overhead[rows] + margin * t.work[rows, options] / t.speed[nodes] / period
    wanted = t.problem.headroom * usable
    if t.watches.any():
        pipeline, plenty = (
            t.pipeline(rows, options, nodes),
            IDLE_PART * t.compute.sum() / len(t.rows),
        )
        with np.errstate(all="ignore"):  # of the streams that do not watch
            most = np.clip(plenty, cores_at(pipeline, LEAST_PRICE), cores_at(pipeline, IDLE_PRICE))
        most = t.extra_headroom[rows] * most
        wanted = np.where(t.watches[rows], t.overhead[rows] + most, wanted)
    return np.clip(t.round_up(wanted), t.min_compute[rows], t.max_compute[rows])


def hand_out_spare(t: Tables, placements: Placements) -> Placements:
    """Share out what is left on each node, up to the ceilings, without resizing anyone for it."""
    nodes = placements.node
    ceiling = compute_ceiling(t, t.rows, placements.option, nodes)
    kept = (t.previous_node == nodes) & np.isclose(placements.compute, held_compute(t), atol=0)
    surplus = placements.compute > np.where(t.watches, ACTIVITY_FACTOR, RELEASE_FACTOR) * ceiling
    compute = np.where(kept & surplus, ceiling, placements.compute)
    kept &= ~t.watches | (ACTIVITY_FACTOR * compute > ceiling)
    compute = _top_up(t, nodes, compute, np.where(kept, 0, ceiling), t.compute, t.grain)

    # More bandwidth would send more frames to a worker that does not ask for them.
    full_rate = t.bits[t.rows, placements.option] / np.maximum(t.frame_seconds, 1e-60)
    harmless = (placements.policy == ON_DEMAND) | (placements.bandwidth >= full_rate * (1 - 1e-9))
    harmless |= t.watches
    headroom = t.problem.bandwidth_headroom or t.problem.headroom
    # A quiet stream's next visit needs all of a busy one's rate.
    wanted = np.where(
        harmless, np.maximum(headroom, t.watches / t.activity) * t.extra_headroom * full_rate, 0
    )
    bandwidth = _more_bandwidth(t, nodes, placements.bandwidth, wanted)
    return _where_usable(t, placements._replace(bandwidth=bandwidth, compute=compute), placements)


def keep_bandwidth(t: Tables, placements: Placements) -> Placements:
    """Leave shares that are as good as the new ones, since each change is a write to a pod."""
    nodes = placements.node
    held = np.array([stream.previous.bandwidth if stream.previous else 0 for stream in t.streams])
    near = np.isclose(held, placements.bandwidth, rtol=SAME_BANDWIDTH, atol=0)
    kept = np.where(near & (t.previous_node == nodes), held, placements.bandwidth)

    def age(bandwidth: Floats) -> Floats:
        return t.per_node(nodes, t.weight * t.ages(placements._replace(bandwidth=bandwidth))[0])

    fits = t.per_node(nodes, kept * t.uses_link(t.rows, nodes)) <= t.bandwidth * (1 + 1e-9)
    as_good = age(kept) <= (1 + SAME_AGE) * age(placements.bandwidth)
    return placements._replace(
        bandwidth=np.where((fits & as_good)[nodes], kept, placements.bandwidth)
    )


def make_usable(constraints: Constraints, wish: Placements) -> Placements:
    """Fit the shares of a solver that knows only the paper's model to the problem's limits.

    Compute is capped and rounded to the grain, with no stream below its lean share. Then bandwidth
    is cut back wherever the policy would flood or starve the worker.
    """
    t, nodes = constraints.tables, wish.node
    lean = constraints.lean(t.rows, nodes)
    compute = np.minimum(wish.compute, t.max_compute)
    placements = wish._replace(
        compute=_top_up(t, nodes, lean.compute, compute, t.compute, t.grain),
        bandwidth=_more_bandwidth(t, nodes, lean.bandwidth, wish.bandwidth),
    )
    for _ in range(40):
        failing = ~np.isfinite(t.ages(placements)[0])
        if not failing.any():
            return placements
        work = t.work[t.rows, placements.option] / t.speed[nodes]
        rate = (placements.compute - t.overhead) / work
        rate = np.minimum(rate, 1 / np.maximum(t.frame_seconds, 1e-60))
        slower = 0.9 * np.minimum(placements.bandwidth, rate * t.bits[t.rows, placements.option])
        placements = placements._replace(bandwidth=np.where(failing, slower, placements.bandwidth))
    return _where_usable(t, placements, lean)


def _where_usable(t: Tables, placements: Placements, fallback: Placements) -> Placements:
    """`placements`, but `fallback` on any node where it leaves a stream outside its age model."""
    failed = np.isin(placements.node, placements.node[~np.isfinite(t.ages(placements)[0])])
    return Placements._make(
        np.where(failed, b, a) for a, b in zip(placements, fallback, strict=True)
    )


def _more_bandwidth(t: Tables, nodes: Indices, shares: Floats, wanted: Floats) -> Floats:
    """A stream beside its agent gets all that it wants, and takes it from nobody."""
    linked = t.uses_link(t.rows, nodes)
    shared = _top_up(t, nodes, shares * linked, wanted * linked, t.bandwidth, 0)
    free = np.maximum(shares, np.minimum(wanted, t.bandwidth_for(t.rows, nodes)))
    return np.where(linked, shared, free)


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
