"""What LBCD is compared with: DOS-style, JCAB-style, and one fixed setting for all.

The first two follow the paper's description of them, not their authors' systems.
"""

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, Mask, lcfsp_threshold
from freshframe.planner.baselines.first_fit import Settings, nearest_policy
from freshframe.planner.problem import Stream
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import FCFS, LCFSP, NOWHERE, ON_DEMAND, Placements, Tables

JCAB_LATENCY_SECONDS = 0.5


def dos(t: Tables, rows: Indices, bandwidth: float, compute: float) -> Settings:
    """Maximise accuracy minus latency, alternating between the options and the shares."""
    shares = np.full((2, len(rows)), 1 / len(rows))
    seconds = np.array([t.bits[rows] / bandwidth, t.work[rows] / compute])
    option = np.full(len(rows), NOWHERE)
    for _ in range(20):
        score = t.accuracy[rows] - (seconds / shares[..., None]).sum(axis=0)
        last, option = option, np.where(t.usable[rows], score, -np.inf).argmax(axis=1)
        if (option == last).all():
            break
        roots = np.sqrt(seconds[:, np.arange(len(rows)), option])
        shares = roots / roots.sum(axis=1, keepdims=True)
    return _with_policies(t, rows, option, shares[0] * bandwidth, shares[1] * compute)


def jcab(t: Tables, rows: Indices, bandwidth: float, compute: float) -> Settings:
    """Maximise accuracy within a latency limit, with shares in proportion to bits and work.

    Such shares give all streams of a node one latency, the sum of what each would take alone. So
    options are upgraded, by accuracy gained for time added, while that sum keeps the limit.
    """
    members = np.arange(len(rows))
    seconds = np.where(t.usable[rows], t.bits[rows] / bandwidth + t.work[rows] / compute, np.inf)
    accuracy = t.accuracy[rows]
    option = seconds.argmin(axis=1)
    while True:
        added = seconds - seconds[members, option, None]
        gained = accuracy - accuracy[members, option, None]
        left = JCAB_LATENCY_SECONDS - seconds[members, option].sum()
        worth = np.where((gained > 0) & (added <= left), gained / np.maximum(added, 1e-30), 0)
        upgrade = worth.argmax(axis=1)
        best = worth[members, upgrade]
        if not best.any():
            break
        # One upgrade at a time on a node; a pooled server of thousands takes them in batches.
        batch = np.argsort(-best, kind="stable")[: min(1 + len(rows) // 100, (best > 0).sum())]
        batch = batch[np.cumsum(np.maximum(added[batch, upgrade[batch]], 0)) <= max(left, 0)]
        option[batch] = upgrade[batch]
    bits, work = t.bits[rows, option], t.work[rows, option]
    return _with_policies(
        t, rows, option, bits / bits.sum() * bandwidth, work / work.sum() * compute
    )


def static(constraints: Constraints, admitted: Indices) -> Placements:
    """A fixed option, streams dealt out by the nodes' compute, an even split, newest frame only."""
    t = constraints.tables
    nodes = np.where(admitted == constraints.home(), admitted, NOWHERE)
    free, counts = (
        constraints.free(nodes),
        np.bincount(nodes[nodes != NOWHERE], minlength=len(t.speed)),
    )
    for row in np.flatnonzero(nodes == NOWHERE).tolist():
        fits = constraints.fits(row, free)
        if not fits.any():
            nodes = admitted
            break
        node = nodes[row] = np.where(fits, t.compute * t.speed / (counts + 1), -1).argmax()
        counts[node] += 1
        free[node] -= constraints.need(row, node)
    counts = np.bincount(nodes)[nodes]
    option = np.array(
        [_fixed_option(stream, t.usable[row]) for row, stream in enumerate(t.streams)]
    )
    pushed = np.where(t.policies[:, LCFSP], LCFSP, FCFS)
    policy = np.where(t.policies[:, ON_DEMAND], ON_DEMAND, pushed)
    return Placements(nodes, option, policy, t.bandwidth[nodes] / counts, t.compute[nodes] / counts)


def _fixed_option(stream: Stream, usable: Mask) -> int:
    options = [(i, option) for i, option in enumerate(stream.options) if usable[i]]
    model = stream.static_model
    if all(option.model != model for _, option in options):
        model = max(options, key=lambda entry: entry[1].work)[1].model
    wanted = stream.static_resolution or max(option.resolution for _, option in options)
    return min((abs(o.resolution - wanted), i) for i, o in options if o.model == model)[1]


def _with_policies(
    t: Tables, rows: Indices, option: Indices, bandwidth: Floats, compute: Floats
) -> Settings:
    """Complete a setting with the policy that Theorem 3 prefers."""
    load = bandwidth / t.bits[rows, option] * t.work[rows, option] / compute
    preempt = t.accuracy[rows, option] >= lcfsp_threshold(load)
    return option, nearest_policy(t, rows, preempt), bandwidth, compute
