"""One slot of the paper's Algorithm 3, for the controller and the simulator alike.

LBCD is Lyapunov optimisation. A floor under the *long-term* accuracy becomes a virtual queue, which
grows while accuracy falls short. Each slot then minimises drift plus penalty: V times the AoPI,
less the queue's length times the accuracy.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from freshframe.planner.problem import Plan, Problem
from freshframe.planner.solvers import solve
from freshframe.planner.virtual_queue import QueueRange, queue_range, step_queue

LONG_TERM_SLOTS = 288


class QueueRule(NamedTuple):
    """How the queue follows the accuracy, which depends on how well that is known."""

    warm_slots: int
    """For so many slots it is set to the length whose plan just meets the floor."""
    range_slots: float
    """Its range takes several solves, so is found anew only after so many slots."""
    damping: float = 1
    """The part of the range's gain that is used."""
    least_gain: float = 0


AUDITED = QueueRule(warm_slots=5, range_slots=10, damping=0.25, least_gain=1)
"""A live pool's accuracies start as guesses, and a slot's rests on a few audits."""
EXACT = QueueRule(warm_slots=1, range_slots=math.inf)
"""A simulation knows every accuracy."""
PAPER = QueueRule(warm_slots=0, range_slots=math.inf)
"""From zero, with a gain of 1 and no bound."""
NO_QUEUE = PAPER._replace(damping=0)
"""For a solver that knows no floor."""


@dataclass(frozen=True)
class VirtualQueue:
    """All that one slot hands to the next."""

    length: float | None = None
    """The paper's q. None before the first plan."""
    slots: int = 0
    """The slots whose accuracy has been counted."""
    long_term_accuracy: float | None = None
    range: QueueRange | None = None
    ranged_for: object = None

    def updated(self, accuracy: float | None, floor: float, rule: QueueRule) -> Self:
        """After a slot with this mean accuracy. A slot with no evidence changes nothing."""
        if accuracy is None:
            return self
        bound, gain = (self.range.bound, self.range.gain) if self.range else (math.inf, 1)
        gain = max(gain * rule.damping, rule.least_gain)
        mean, memory = self.long_term_accuracy or 0, min(self.slots + 1, LONG_TERM_SLOTS)
        return replace(
            self,
            length=step_queue(self.length or 0, accuracy, floor, bound, gain),
            slots=self.slots + 1,
            long_term_accuracy=mean + (accuracy - mean) / memory,
        )

    def calibrated(self, problem: Problem, floor: float, rule: QueueRule) -> Self:
        """With a start, a bound and a gain that suit this problem."""
        warming = self.length is None or self.slots < rule.warm_slots
        occasion = floor, len(problem.streams).bit_length(), self.slots // rule.range_slots
        if not rule.warm_slots or (occasion == self.ranged_for and not warming):
            return self
        found = queue_range(problem, floor)
        length = found.start if warming else self.length
        return replace(self, length=length, range=found, ranged_for=occasion)


class PlannedSlot(NamedTuple):
    queue: VirtualQueue
    problem: Problem
    """With the queue's length in it."""
    plan: Plan


def plan_slot(
    problem: Problem,
    floor: float,
    queue: VirtualQueue,
    last_accuracy: float | None,
    rule: QueueRule = AUDITED,
    solver: str = "lbcd",
) -> PlannedSlot:
    """Algorithm 3. A slot's accuracy is known only at its end, so line 5 opens the next one.

    Line 2, obtain the capacities, is `problem.nodes`.
    Line 3, profile the accuracies, is the options of `problem.streams`.
    """
    # Line 5: update q from the accuracy of the slot that has ended.
    queue = queue.updated(last_accuracy, floor, rule)
    # Our addition: from zero, q would take hours to reach the floor.
    queue = queue.calibrated(problem, floor, rule)
    # Line 4: solve P2, the drift plus penalty, for nodes, options, policies and shares.
    problem = replace(problem, queue=queue.length or 0)
    return PlannedSlot(queue, problem, solve(problem, solver))
