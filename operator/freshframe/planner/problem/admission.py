"""Decides which streams run at all, and says why the others wait.

A stream is admitted if some node has room for its *lean* setting: its lightest option at one
result in ten seconds, its memory, and a slot. Every later step keeps that room, so it can always
fall back on that setting.
"""

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, Mask
from freshframe.planner.problem import Unplaced
from freshframe.planner.problem.tables import FCFS, LCFSP, NOWHERE, ON_DEMAND, Placements, Tables

LEAN_INTERVAL_SECONDS = 10.0
MAX_RELOCATION_FAILURES = 32
SLACK = 1 + 1e-12
"""Sums of floats may pass a capacity by this factor."""

_SHORTAGES = (
    ("InsufficientBandwidth", "bandwidth"),
    ("InsufficientCompute", "compute"),
    ("InsufficientMemory", "memory"),
    ("TooManyStreams", "slots"),
)


class Constraints:
    """Each stream's least needs and each node's capacity: bandwidth, compute, memory, slots."""

    def __init__(self, tables: Tables) -> None:
        t = self.tables = tables
        self.capacity: Floats = np.stack([t.bandwidth, t.compute, t.node_memory, t.slots], axis=1)
        weight = t.bits / (t.bandwidth.sum() or 1) + t.work / (t.compute.sum() or 1)
        self.option: Indices = np.where(t.usable, weight, np.inf).argmin(axis=1)
        pushed = np.where(t.policies[:, FCFS], FCFS, LCFSP)
        self.policy: Indices = np.where(t.policies[:, ON_DEMAND], ON_DEMAND, pushed)

        # A worker that is sent frames unasked must be idle enough for its age model to hold.
        work = t.work[t.rows, self.option] * np.where(self.policy == ON_DEMAND, 1, 9)
        bits, slowest = t.bits[t.rows, self.option], t.speed.min(initial=1)
        spendable = t.max_compute - t.overhead
        negligible = (
            1e4
            * len(t.problem.streams)
            * (bits / _least(t.bandwidth) + work / slowest / _least(t.compute))
        )
        interval = np.where(t.frame_seconds > 0, LEAN_INTERVAL_SECONDS, negligible)
        interval = np.maximum(interval, t.frame_seconds)
        interval = np.maximum(interval, work / slowest / np.where(spendable > 0, spendable, np.inf))
        self._bandwidth = bits / interval
        self._work_rate = np.maximum(work / interval, 1e-6 * np.maximum(t.overhead, t.grain))

        self.eligible: Mask = t.allowed & (self.capacity[:, [0, 1, 3]] > 0).all(axis=1)
        self.eligible &= (t.usable.any(axis=1) & (spendable > 0))[:, None]
        self.is_open: Mask = np.asarray(self.eligible.any(axis=0))
        """The nodes that some stream could use."""
        open_nodes = np.flatnonzero(self.is_open)
        self.is_tight = False
        """Whether any placement on eligible nodes could run out of room."""
        if len(open_nodes):
            most = self.need(t.rows, open_nodes[t.speed[open_nodes].argmin()]).sum(axis=0)
            most[0] = self._bandwidth.sum()
            self.is_tight = bool((most > self.capacity[open_nodes]).any())

    def need(self, rows: Indices | int, nodes: Indices | np.intp | int) -> Floats:
        """The four needs of these streams on these nodes, along a last axis."""
        t = self.tables
        compute = t.round_up(t.overhead[rows] + self._work_rate[rows] / t.speed[nodes])
        compute = np.maximum(compute, t.min_compute[rows])
        need = np.empty((*compute.shape, 4))
        need[..., 0] = self._bandwidth[rows] * t.uses_link(rows, nodes)
        need[..., 1] = np.minimum(compute, t.max_compute[rows])
        need[..., 2], need[..., 3] = t.memory[rows], 1
        return need

    def lean(self, rows: Indices, nodes: Indices) -> Placements:
        bandwidth, compute = self._bandwidth[rows], self.need(rows, nodes)[:, 1]
        return Placements(nodes, self.option[rows], self.policy[rows], bandwidth, compute)

    def free(self, nodes: Indices) -> Floats:
        """What is left on every node, given each stream's node or NOWHERE."""
        rows = np.flatnonzero(nodes != NOWHERE)
        free = self.capacity * SLACK
        np.subtract.at(free, nodes[rows], self.need(rows, nodes[rows]))
        return free

    def fits(self, row: int, free: Floats) -> Mask:
        """The nodes that can take this stream."""
        eligible: Mask = self.eligible[row]
        if not self.is_tight:
            return eligible
        return eligible & (self.need(row, np.arange(len(free))) <= free).all(axis=1)

    def home(self) -> Indices:
        """Each stream's previous node if it may stay there, or NOWHERE."""
        previous = self.tables.previous_node
        if not self.eligible.size:
            return previous.copy()
        return np.where(self.eligible[self.tables.rows, previous], previous, NOWHERE)


def admit(constraints: Constraints) -> tuple[Indices, tuple[Unplaced, ...]]:
    """A node with room for each stream, or NOWHERE; and the reasons for the latter."""
    t, home = constraints.tables, constraints.home()
    if (
        not constraints.is_tight
        and constraints.eligible.size
        and constraints.eligible.any(axis=1).all()
    ):
        return np.where(home == NOWHERE, constraints.eligible.argmax(axis=1), home), ()

    nodes = np.full(len(t.rows), NOWHERE)
    free, unpromised = constraints.free(nodes), constraints.free(home)
    scale = np.where(
        np.isfinite(constraints.capacity) & (constraints.capacity > 0), constraints.capacity, 1
    )
    unplaced: dict[int, Unplaced] = {}
    is_new = np.array([stream.previous is None for stream in t.streams])
    for row in np.lexsort((home == NOWHERE, is_new, -t.weight)).tolist():
        need = constraints.need(row, np.arange(len(free)))
        if home[row] != NOWHERE:
            unpromised[home[row]] += need[home[row]]
        fits = constraints.fits(row, free)
        if not fits.any() and len(unplaced) < MAX_RELOCATION_FAILURES:
            before = free.copy()
            _make_way(constraints, row, nodes, free)
            unpromised += np.subtract(free, before, out=np.zeros_like(free), where=free != before)
            fits = constraints.fits(row, free)
        if not fits.any():
            unplaced[row] = _refusal(constraints, row, need, free)
            continue
        node = home[row]
        if node == NOWHERE or not fits[node]:
            # Spare the room of running streams whose turn has yet to come.
            node = np.where(fits, ((unpromised - need) / scale).min(axis=1), -np.inf).argmax()
        nodes[row] = node
        free[node] -= need[node]
        unpromised[node] -= need[node]
    return nodes, tuple(unplaced[row] for row in sorted(unplaced))


def _make_way(constraints: Constraints, row: int, nodes: Indices, free: Floats) -> None:
    """Move one placed stream elsewhere, if that opens a node to the stream `row`."""
    placed = np.flatnonzero(nodes != NOWHERE)
    placed = placed[constraints.eligible[row, nodes[placed]]]
    at = nodes[placed]
    opens = (constraints.need(row, at) <= free[at] + constraints.need(placed, at)).all(axis=1)
    blockers = placed[opens]
    newcomers_first = np.argsort(constraints.tables.previous_node[blockers] == nodes[blockers])
    for blocker in blockers[newcomers_first][:64].tolist():
        elsewhere = constraints.fits(blocker, free) & (np.arange(len(free)) != nodes[blocker])
        if elsewhere.any():
            free[nodes[blocker]] += constraints.need(blocker, nodes[blocker])
            nodes[blocker] = elsewhere.argmax()
            free[nodes[blocker]] -= constraints.need(blocker, nodes[blocker])
            return


def _refusal(constraints: Constraints, row: int, need: Floats, free: Floats) -> Unplaced:
    t = constraints.tables
    allowed = np.flatnonzero(t.allowed[row])
    if not len(free):
        reason, message = "NoNodes", "the pool has no nodes"
    elif not len(allowed):
        reason, message = "NoAllowedNode", "none of the nodes that it may run on is in the pool"
    elif not t.usable[row].any():
        reason, message = "NoUsableOption", "it has no option with an accuracy above zero"
    elif t.max_compute[row] <= t.overhead[row]:
        reason = "InsufficientCompute"
        message = f"its overhead of {t.overhead[row]:g} fills its cap of {t.max_compute[row]:g}"
    else:
        short = need > free
        node = allowed[short[allowed].sum(axis=1).argmin()]
        limit = short[node].argmax()
        reason, resource = _SHORTAGES[limit]
        left = max(free[node, limit] - constraints.capacity[node, limit] * (SLACK - 1) * 2, 0)
        message = (
            f"no node has room: the nearest, {t.problem.nodes[node].name}, has {left:.4g} of its "
            f"{constraints.capacity[node, limit]:.4g} {resource} left, "
            f"and the stream needs {need[node, limit]:.4g}"
        )
    return Unplaced(name=t.streams[row].name, reason=reason, message=message)


def _least(capacities: Floats) -> float:
    positive = capacities[capacities > 0]
    return float(positive.min()) if len(positive) else 1.0
