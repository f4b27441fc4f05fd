"""Notices a link that is slower than its share, from sends that block. Time is an argument."""

import math

_BLOCKED_SECONDS = 0.25
_LEAST_BITS = 50_000
"""A smaller message that blocks has only waited behind another."""
_REMEMBERED_SECONDS = 30.0


class LinkSpeed:
    def __init__(self) -> None:
        self.sending = False
        self._began_at = self._measured_at = -math.inf
        self._bits_per_second = math.inf

    def began(self, now: float) -> None:
        self.sending, self._began_at = True, now

    def ended(self, bits: int, now: float) -> None:
        self.sending, seconds = False, now - self._began_at
        if seconds > _BLOCKED_SECONDS and bits > _LEAST_BITS:
            self._bits_per_second, self._measured_at = bits / seconds, now

    def bits_per_second(self, now: float) -> float:
        """Infinite unless a send has blocked of late."""
        return self._bits_per_second if now - self._measured_at < _REMEMBERED_SECONDS else math.inf
