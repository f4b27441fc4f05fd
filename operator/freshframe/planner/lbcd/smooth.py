"""The paper's three blocks by closed forms, for problems that Theorems 1 and 2 describe."""

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, fcfs_stay
from freshframe.planner.lbcd.allocation import Groups
from freshframe.planner.lbcd.prices import Modes, fcfs_load, relax
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import FCFS, Placements


class SmoothAllocator:
    trial_members = 800

    def __init__(self, constraints: Constraints) -> None:
        self.tables = constraints.tables
        self.modes = Modes(constraints.tables)
        self.relaxation, self._kind_roots = relax(constraints, self.modes)

    def allocate(self, groups: Groups) -> tuple[Placements, Floats]:
        """Alternate between the members' modes and their shares while the modes change."""
        footprints = self.relaxation.footprints
        capacity = footprints.capacity[:, groups.node]
        roots = self._kind_roots[:, footprints.kind[groups.node]]
        extra = self.modes.extra[groups.rows]
        size = self.modes.footprints(groups.rows, roots[:, groups.group])
        mode = (2 * (size * roots[:, groups.group, None]).sum(axis=0) + extra).argmin(axis=1)
        mode = _switch_modes(groups, size, extra, capacity, mode)
        shares, cost, roots = self._share(groups, mode, capacity, roots)
        for _ in range(3):
            size = self.modes.footprints(groups.rows, roots[:, groups.group])
            trial = _switch_modes(groups, size, extra, capacity, mode)
            if (trial == mode).all():
                break
            trial_shares, trial_cost, trial_roots = self._share(groups, trial, capacity, roots)
            better = trial_cost < cost - 1e-9 * self.relaxation.age_cost
            if not better.any():
                break
            cost, roots = np.where(better, trial_cost, cost), np.where(better, trial_roots, roots)
            mode = np.where(better[groups.group], trial, mode)
            shares = np.where(better[groups.group], trial_shares, shares)
        nodes = groups.node[groups.group]
        policy, option = np.divmod(mode, self.tables.bits.shape[1])
        return Placements(
            nodes, option, policy, shares[0], shares[1] / self.tables.speed[nodes]
        ), cost

    def _share(
        self, groups: Groups, mode: Indices, capacity: Floats, roots: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The best shares for fixed modes, each group's cost, and the roots of its prices.

        Ages are homogeneous in the shares, so only the ratio of a node's two prices is unknown.
        The secant method finds the one at which both resources run out together.
        """
        t, rows, group = self.tables, groups.rows, groups.group
        policy, option = np.divmod(mode, t.bits.shape[1])
        queued, price = policy == FCFS, t.age_price[rows]
        bits, work, accuracy = t.bits[rows, option], t.work[rows, option], t.accuracy[rows, option]
        tries = 1 + 1 / accuracy

        def intervals(load: Floats) -> Floats:
            return tries + np.where(queued, fcfs_stay(load * queued), load / accuracy)

        log_ratio = 2 * np.log(roots[1] / roots[0])
        slope, step, miss = np.full(len(log_ratio), 0.4), 0 * log_ratio, 0 * log_ratio
        for _ in range(10):
            log_ratio = log_ratio + step
            computing = np.exp(log_ratio)[group] * work
            preempting = np.sqrt(tries * accuracy * computing / bits)
            load = np.where(queued, fcfs_load(bits, computing, tries, 1), preempting)
            rate = np.sqrt(price * intervals(load) / (bits + computing / load))
            used = (
                np.array([groups.total(rate * bits), groups.total(rate * work / load)]) / capacity
            )
            last_miss, miss = miss, np.log(used[1] / used[0])
            if np.abs(miss).max() < 1e-6:
                break
            moved = np.abs(step) > 1e-9
            slope = np.where(moved, (last_miss - miss) / np.where(moved, step, 1), slope)
            step = np.clip(miss / np.clip(slope, 0.01, 1), -3, 3)

        # Filling the link must not raise a queue's load, so queues may leave bandwidth unused.
        upload_rate = rate / np.where(queued, used.max(axis=0)[group], used[0, group])
        inference_rate = rate / load / used[1, group]
        ages = intervals(upload_rate / inference_rate) / upload_rate
        cost = groups.total(price * ages + self.modes.extra[rows, mode])
        roots = np.array([used[1], used[1] * np.exp(log_ratio / 2)])
        return np.array([upload_rate * bits, inference_rate * work]), cost, roots


def _switch_modes(
    groups: Groups, size: Floats, extra: Floats, capacity: Floats, mode: Indices
) -> Indices:
    """Change modes while that lowers Σ(Σ size)² / capacity + Σ extra in any group.

    Each round ranks a group's members by the gain of their best change alone, and makes as many
    of those changes as gain the most together.
    """
    members, starts, group = np.arange(len(mode)), groups.starts(), groups.group
    size = size / np.sqrt(capacity)[:, group, None]
    mode = mode.copy()
    for _ in range(20):
        held = size[:, members, mode]
        load = np.add.reduceat(held, starts, axis=1)[:, group]
        shift, rent = size - held[..., None], extra - extra[members, mode, None]
        change = ((2 * load[..., None] + shift) * shift).sum(axis=0) + rent
        wanted = change.argmin(axis=1)
        alone = change[members, wanted]
        if (alone > -1e-9 * (load**2).sum(axis=0)).all():
            break
        order = np.lexsort((alone, group))
        steps = np.vstack([shift[:, order, wanted[order]], rent[order, wanted[order]]])
        sums = np.cumsum(steps, axis=1)
        sums -= (sums - steps)[:, starts[group]]
        together = ((2 * load + sums[:2]) * sums[:2]).sum(axis=0) + sums[2]
        is_best = together == np.minimum.reduceat(together, starts)[group]
        last = np.minimum.reduceat(np.where(is_best, members, len(members)), starts)
        changing = order[members <= last[group]]
        mode[changing] = wanted[changing]
    return mode
