"""Measures a frame rate, since what cameras declare is often absent or wrong."""

from collections import deque

SETTLING_SECONDS = 0.25
"""A connection starts with a burst of what was buffered, which is not counted."""
SHORTEST_WINDOW_SECONDS = 0.5
WINDOW_SECONDS = 5.0


class RateMeter:
    def __init__(self) -> None:
        self._settled_at: float | None = None
        self._times: deque[float] = deque()

    def add(self, captured_at: float) -> None:
        if self._settled_at is None:
            self._settled_at = captured_at + SETTLING_SECONDS
        if captured_at >= self._settled_at:
            self._times.append(captured_at)
        while len(self._times) > 2 and captured_at - self._times[0] > WINDOW_SECONDS:
            self._times.popleft()

    @property
    def fps(self) -> float | None:
        span = self._times[-1] - self._times[0] if self._times else 0
        return round((len(self._times) - 1) / span, 2) if span >= SHORTEST_WINDOW_SECONDS else None
