"""How a stream that watches spends its share on frames and on looks. Time is an argument."""

import math
from typing import NamedTuple

from freshframe_inference.link.messages import Demand
from freshframe_inference.protocol import FRAME_SHARE

_IDLE_PACE, _SLOWEST_PACE, _BURST_PACE = 0.3, 0.6, 3.5
_VISIT_SECONDS = 5.0
"""A quiet camera spends its savings as if its visitor would stay for so much longer."""
_LOW_LEVEL = 0.1
_UNPLANNED_FRAME_SHARE = 0.5
_LOOK_SAVINGS, _LOOK_EARNINGS_SECONDS = 0.5, 1.0
"""One look may cost this part of what is saved, and so many seconds of the share."""
_AMPLE_PIXELS = 1_000_000
"""No look is this large."""
_SOONER_SECONDS, _OTHER_SIZE = 0.25, 1.25
"""A demand is revised only for so much, since a message costs about as much as a frame."""


class Savings(NamedTuple):
    """The bucket that frames and looks are paid from."""

    cores: float
    level: float
    """1 when it is full, and below 0 in debt."""
    seconds: float
    """How long it takes to fill."""
    frame_cores: float = 0
    """What frames have lately taken of the share, looks apart."""
    activity: float = 1
    """The part of the time in which the share is spent."""
    borrowed_cores: float = 0
    """The node's idle time, which comes on top while something moves."""

    @property
    def are_low(self) -> bool:
        return self.level < _LOW_LEVEL

    def frame_seconds(self, frame_cpu_seconds: float, planned: float = 0) -> float:
        """The time between frames: as planned, unless savings are low and that leaves no looks."""
        part = FRAME_SHARE if planned else _UNPLANNED_FRAME_SHARE
        return max(min(frame_cpu_seconds / (part * self.cores), 1) * self.are_low, planned)


class LookCost(NamedTuple):
    seconds: float
    """Of a mean look."""
    pixel_seconds: float


class LookPacer:
    """When the next look may come, and how large it may be.

    Something new is looked at as soon as there is no debt. Routine checks run faster than the
    share while savings last, and settle at a pace that keeps a third of them for what is new.
    With nothing to follow, looks leave the savings nearly full.
    """

    def __init__(self) -> None:
        self._looked_at = self._due_at = self._urgent_at = -math.inf
        self._pixels = math.inf
        self.is_following = True

    def after_look(self, savings: Savings, cost: LookCost, now: float) -> Demand:
        self._looked_at, self._due_at, self._urgent_at = now, math.inf, math.inf
        return self._demand(savings, cost, now)

    def revised(self, savings: Savings, cost: LookCost, now: float) -> Demand | None:
        """A new demand if the last is outdated, as when the share has grown or savings have."""
        due_at, urgent_at, pixels = self._terms(savings, cost, now)
        sooner = max(self._due_at - due_at, self._urgent_at - urgent_at) > _SOONER_SECONDS
        resized = max(pixels, self._pixels) > _OTHER_SIZE * min(pixels, self._pixels)
        looked = math.isfinite(self._looked_at)
        return self._demand(savings, cost, now) if looked and (sooner or resized) else None

    def _demand(self, savings: Savings, cost: LookCost, now: float) -> Demand:
        due_at, urgent_at, self._pixels = self._terms(savings, cost, now)
        self._due_at, self._urgent_at = min(due_at, self._due_at), min(urgent_at, self._urgent_at)
        return Demand(
            after_seconds=max(self._due_at - now, 0),
            urgent_after_seconds=max(self._urgent_at - now, 0),
            most_pixels=round(self._pixels) if math.isfinite(self._pixels) else None,
        )

    def _terms(self, savings: Savings, cost: LookCost, now: float) -> tuple[float, float, float]:
        cores, level, seconds, frame_cores, activity, borrowed = savings
        saved, left = level * cores * seconds, cores - frame_cores
        # In debt, frames are held to their part, whatever they took before.
        paid_at = now + max(-saved, 0) / (max(left, cores * (1 - FRAME_SHARE)) + borrowed)
        base, fullness = max(left, cores * (1 - FRAME_SHARE) / 2), max(level, 0) ** 2
        for_looks = base * (_IDLE_PACE + fullness)
        if self.is_following:
            for_looks = base * (_SLOWEST_PACE + _BURST_PACE * fullness) + borrowed
            for_looks += (1 - activity) * max(saved, 0) / _VISIT_SECONDS
        rest = cost.seconds / for_looks - cost.seconds
        affordable = _LOOK_SAVINGS * max(saved, 0) + _LOOK_EARNINGS_SECONDS * (cores + borrowed)
        pixels = affordable / cost.pixel_seconds
        due_at = max(self._looked_at + rest, paid_at)
        return due_at, paid_at, pixels if pixels < _AMPLE_PIXELS else math.inf
