"""What to set aside for a worker or an agent, from the memory that it reports."""

import math
from dataclasses import dataclass
from typing import Self

_LEAST_SECONDS, _FADE_SECONDS = 10.0, 60.0
_MARGIN = 1.25
_STEP_BYTES = 8 * 2**20


def with_margin(mean_bytes: float) -> int:
    return max(math.ceil(_MARGIN * mean_bytes / _STEP_BYTES), 1) * _STEP_BYTES


@dataclass(frozen=True, slots=True)
class MemoryUse:
    """A fading mean. Bursts are left to a pod's limit, since few streams have theirs at once."""

    planned_bytes: int | None = None
    """The mean with a margin, changed only once it is clearly off: a change resizes a pod."""
    mean_bytes: float = 0
    seconds: float = 0
    """The time behind the mean. With none, `planned_bytes` is remembered from an earlier run."""

    def after(self, held_bytes: int | None, seconds: float) -> Self:
        if not held_bytes or seconds <= 0:
            return self
        past = min(self.seconds, _FADE_SECONDS)
        mean = (self.mean_bytes * past + held_bytes * seconds) / (past + seconds)
        planned, wanted = self.planned_bytes, with_margin(mean)
        fits = planned and mean <= planned <= with_margin(_MARGIN * mean)
        settled = past >= _LEAST_SECONDS
        return type(self)(wanted if settled and not fits else planned, mean, past + seconds)
