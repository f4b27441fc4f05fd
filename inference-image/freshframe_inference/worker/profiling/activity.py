"""How much happens in a scene, and how soon followed results go wrong. Time is an argument."""

import math

_RISE_SECONDS, _FALL_SECONDS = 6.0, 25.0
_LONGEST_STEP_SECONDS = 5.0
_MEMORY_SECONDS = 30.0
"""Of following. An empty night forgets nothing."""
_GUESSED_LOOKS, _GUESSED_FAILURES, _GUESSED_SECONDS = 4.0, 0.5, 2.0


class ActivityMeter:
    def __init__(self) -> None:
        self._recent = self._lasting = 1.0
        self._seconds = 1.0
        self._at = math.inf
        self._looks = self._failures = self._followed_seconds = self._wrong_seconds = 0.0
        self._unchecked_seconds = 0.0

    @property
    def share(self) -> float:
        """Of the time in which something moves. It rises sooner than it falls."""
        return max(self._recent, self._lasting)

    @property
    def drift_rate(self) -> float:
        """How often following goes wrong, a second. A look shows only whether it has."""
        looks = self._looks + _GUESSED_LOOKS
        failed = (self._failures + _GUESSED_FAILURES) / looks
        return -math.log1p(-failed) * looks / (self._followed_seconds + _GUESSED_SECONDS)

    @property
    def best_accuracy(self) -> float:
        """The most that audits could find, given how long following has been wrong for."""
        return 1 - self._wrong_seconds / max(self._followed_seconds, 2 * _GUESSED_SECONDS)

    def observe(self, active: bool, now: float) -> float:
        """Returns for how long something has moved since the last frame."""
        step, self._at = min(max(now - self._at, 0), _LONGEST_STEP_SECONDS), now
        self._seconds += step
        self._recent += (active - self._recent) * step / min(self._seconds, _RISE_SECONDS)
        self._lasting += (active - self._lasting) * step / min(self._seconds, _FALL_SECONDS)
        self._unchecked_seconds += step * active
        return step * active

    def checked(self, correct: bool) -> None:
        """A look has shown whether the objects as they were followed would have been correct."""
        seconds, self._unchecked_seconds = self._unchecked_seconds, 0
        kept = math.exp(-seconds / _MEMORY_SECONDS)
        self._looks = self._looks * kept + 1
        self._failures = self._failures * kept + (not correct)
        self._followed_seconds = self._followed_seconds * kept + seconds
        self._wrong_seconds = self._wrong_seconds * kept + seconds / 2 * (not correct)

    def found_nothing(self) -> None:
        """Time in which there was nothing to follow counts neither way."""
        self._unchecked_seconds = 0
