"""Places streams on nodes by a closed form for each node's cost.

Under LCFSP a node's best cost is (Σ√a)²/B + (Σ√k)²/C, so a stream is summed up by its *footprint*
(√a, √k). The other policies are given the footprint that matches their demand at the going prices.
A move or a swap is then priced in a few operations, and thousands are priced at once.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import NOWHERE

ALL_PAIRS_UP_TO_NODES = 12
MEMBERS_PER_ROUND = 24


class Footprints(NamedTuple):
    """The first axis of `size`, `capacity` and `expected` is bandwidth, then compute."""

    size: Floats
    """[2, N, K]: each stream's footprint on a node of each of K kinds."""
    extra: Floats
    """[N, K]: the part of its cost that does not depend on its shares."""
    kind: Indices
    """[S]"""
    capacity: Floats
    """[2, S]"""
    expected: Floats
    """[2, S]: the sum of footprints that each node should end with, or zeros if unknown."""


class Exchanges(NamedTuple):
    """Stream `out` goes from node `here` to `there`, and `back` the other way. N is no stream."""

    change: Floats
    here: Indices
    there: Indices
    out: Indices
    back: Indices


class Balancer:
    def __init__(self, constraints: Constraints, footprints: Footprints, move_price: float) -> None:
        self.constraints, self.move_price, self.home = constraints, move_price, constraints.home()
        self.count = len(self.home)
        self.kind, self.expected = footprints.kind, footprints.expected
        self.scarcity = 1 / np.where(footprints.capacity > 0, footprints.capacity, np.inf)
        # A last, empty stream that may go anywhere turns a swap into a move.
        self.size = np.concatenate([footprints.size, 0 * footprints.size[:, :1]], axis=1)
        self.extra = np.concatenate([footprints.extra, 0 * footprints.extra[:1]])
        self.eligible = np.concatenate(
            [constraints.eligible, np.ones((1, len(self.kind)), dtype=bool)]
        )
        self.padded_home = np.append(self.home, NOWHERE)
        self.open = np.flatnonzero(constraints.is_open)
        self.random = np.random.default_rng(0)

    def pack(self, admitted: Indices) -> Indices:
        """Leave running streams where they are and add the others, largest first."""
        nodes = np.where(admitted == self.home, admitted, NOWHERE)
        waiting = np.flatnonzero(nodes == NOWHERE)
        bulk = (
            self.size[:, : self.count].mean(axis=2) * np.sqrt(self.scarcity.mean(axis=1))[:, None]
        )
        share = bulk.sum(axis=0) / bulk.sum()
        free = self.constraints.free(nodes)
        # Streams yet to come are counted as spread evenly, so that early ones see true prices.
        load = self._load(nodes) + share[waiting].sum() * self.expected
        for row in waiting[np.argsort(-share[waiting], kind="stable")].tolist():
            load -= share[row] * self.expected
            size = self._size(np.full(len(self.kind), row), np.arange(len(self.kind)))
            added = ((2 * load + size) * size * self.scarcity).sum(axis=0)
            fits = self.constraints.fits(row, free)
            node = np.where(fits, added + self.extra[row, self.kind], np.inf).argmin()
            if not fits[node]:
                return admitted
            nodes[row] = node
            load[:, node] += size[:, node]
            if self.constraints.is_tight:
                free[node] -= self.constraints.need(row, node)
        return nodes

    def improve(self, nodes: Indices) -> Indices:
        """Make the best exchange of each pair of nodes, round after round, while any gains."""
        if len(self.open) < 2:
            return nodes
        padded = np.append(nodes, NOWHERE)
        worthwhile = -3e-5 * (self._load(nodes) ** 2 * self.scarcity).sum() / len(self.open)
        patience = 1 if len(self.open) <= ALL_PAIRS_UP_TO_NODES else 6
        idle_rounds = 0
        for _ in range(40 + 2 * self.count // len(self.open)):
            change, here, there, out, back = self._exchanges(padded[:-1])
            best = change.reshape(len(here), -1).argmin(axis=1)
            first, second = np.divmod(best, out.shape[1])
            gains = change[np.arange(len(here)), first, second]
            touched: set[int] = set()
            for pair in np.argsort(gains)[: np.count_nonzero(gains < worthwhile)].tolist():
                if touched.isdisjoint((here[pair], there[pair])):
                    touched.update((here[pair], there[pair]))
                    padded[out[pair, first[pair]]] = there[pair]
                    padded[back[pair, second[pair]]] = here[pair]
            idle_rounds = 0 if touched else idle_rounds + 1
            if idle_rounds == patience:
                break
        return padded[:-1]

    def propose(self, nodes: Indices, count: int) -> Exchanges:
        """The exchanges that look best, whether they seem to gain or not."""
        change, here, there, out, back = self._exchanges(nodes)
        real = (out < self.count)[:, :, None], (back < self.count)[:, None, :]
        last = np.arange(out.shape[1]) == out.shape[1] - 1
        distinct = (real[0] | last[:, None]) & (real[1] | last) & (real[0] | real[1])
        pair, first, second = np.nonzero(distinct & np.isfinite(change))
        best = np.argsort(change[pair, first, second], kind="stable")[:count]
        pair, first, second = pair[best], first[best], second[best]
        return Exchanges(
            change[pair, first, second],
            here[pair],
            there[pair],
            out[pair, first],
            back[pair, second],
        )

    def _exchanges(self, nodes: Indices) -> Exchanges:
        """For P pairs of nodes with up to M members each, the [P, M, M] changes of cost."""
        if len(self.open) <= ALL_PAIRS_UP_TO_NODES:
            pairs = self.open[np.array(np.nonzero(self.open[:, None] < self.open))]
        else:
            pairs = self.random.permutation(self.open)[len(self.open) % 2 :].reshape(2, -1)
        members, load = self._members(nodes), self._load(nodes)
        free = self.constraints.free(nodes) if self.constraints.is_tight else None
        leaving, coming = members[pairs], members[pairs[::-1]]  # [2 sides, P, M]
        at = pairs[..., None]
        shift = self._size(coming, at)[..., None, :] - self._size(leaving, at)[..., None]
        load, scarcity = load[:, pairs, None, None], self.scarcity[:, pairs, None, None]
        change = ((2 * load + shift) * shift * scarcity).sum(axis=0)
        arrival = np.where(self.eligible[coming, at], self._rent(coming, at), np.inf)
        change += arrival[..., None, :] - self._rent(leaving, at)[..., None]
        if free is not None:
            constraints = free[pairs][:, :, None] + self._need(leaving, at)
            need = self._need(coming, at)
            for limit in range(free.shape[1]):
                change[need[..., None, :, limit] > constraints[..., None, limit]] = np.inf
        total = change[0] + change[1].swapaxes(1, 2)
        return Exchanges(total, pairs[0], pairs[1], leaving[0], leaving[1])

    def _size(self, rows: Indices, nodes: Indices) -> Floats:
        size: Floats = self.size[:, rows, self.kind[nodes]]
        size[0] *= self.constraints.tables.uses_link(rows % self.count, nodes)
        return size

    def _rent(self, rows: Indices, nodes: Indices) -> Floats:
        staying = self.padded_home[rows] == nodes
        return np.asarray(self.extra[rows, self.kind[nodes]] - self.move_price * staying)

    def _need(self, rows: Indices, nodes: Indices) -> Floats:
        return self.constraints.need(rows % self.count, nodes) * (rows < self.count)[..., None]

    def _load(self, nodes: Indices) -> Floats:
        rows = np.flatnonzero(nodes != NOWHERE)
        sizes = self._size(rows, nodes[rows])
        return np.array([self.constraints.tables.per_node(nodes[rows], size) for size in sizes])

    def _members(self, nodes: Indices) -> Indices:
        """[S, M]: a sample of each node's streams, then the empty stream at least once."""
        order = np.argsort(nodes + self.random.random(self.count))
        ordered = nodes[order]
        rank = np.arange(self.count) - np.searchsorted(ordered, ordered)
        width = min(rank.max() + 1, MEMBERS_PER_ROUND)
        members = np.full((len(self.kind), width + 1), self.count)
        members[ordered, np.minimum(rank, width)] = order
        members[:, width] = self.count
        return members
