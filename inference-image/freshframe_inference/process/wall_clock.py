"""The time of day, without the jumps of a system clock that is briefly wrong."""

import time
from collections.abc import Callable

LASTING_SECONDS = 120.0
"""A jump is followed once it has lasted for so long."""
_LEAST_JUMP_SECONDS = 0.5


def uptime_seconds() -> float:
    """Unlike the monotonic clock, it also counts the time for which the machine slept."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class WallClock:
    def __init__(
        self, system: Callable[[], float] = time.time, steady: Callable[[], float] = uptime_seconds
    ) -> None:
        self._system, self._steady = system, steady
        self._offset = self._seen = system() - steady()
        self._seen_since = steady()

    def now(self) -> float:
        """Unix time."""
        steady = self._steady()
        offset = self._system() - steady
        if abs(offset - self._seen) > _LEAST_JUMP_SECONDS:
            self._seen, self._seen_since = offset, steady
        is_near = abs(offset - self._offset) <= _LEAST_JUMP_SECONDS
        if is_near or steady - self._seen_since >= LASTING_SECONDS:
            self._offset = offset
        return steady + self._offset
