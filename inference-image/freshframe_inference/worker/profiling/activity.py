"""How much happens in a scene, and how soon followed results go wrong. Time is an argument."""

import math

_RISE_SECONDS, _FALL_SECONDS = 10.0, 40.0
_LONGEST_STEP_SECONDS = 5.0
_KEPT_PER_LOOK = 0.99
_GUESSED_FAILURES, _GUESSED_SECONDS = 1.0, 4.0


class ActivityMeter:
    def __init__(self) -> None:
        self._recent = self._lasting = 1.0
        self._seconds = 1.0
        self._at = math.inf
        self._failures = self._followed_seconds = self._wrong_seconds = 0.0
        self._unchecked_seconds = 0.0

    @property
    def share(self) -> float:
        """Of the time in which something moves. It rises sooner than it falls."""
        return max(self._recent, self._lasting)

    @property
    def drift_rate(self) -> float:
        """The looks that found the followed result wrong, for each second of following."""
        return (self._failures + _GUESSED_FAILURES) / (self._followed_seconds + _GUESSED_SECONDS)

    @property
    def best_accuracy(self) -> float:
        """The most that audits could find, given how long following has been wrong for."""
        return 1 - self._wrong_seconds / (self._followed_seconds + _GUESSED_SECONDS)

    def observe(self, active: bool, now: float) -> None:
        step, self._at = min(max(now - self._at, 0), _LONGEST_STEP_SECONDS), now
        self._seconds += step
        self._recent += (active - self._recent) * step / min(self._seconds, _RISE_SECONDS)
        self._lasting += (active - self._lasting) * step / min(self._seconds, _FALL_SECONDS)
        self._followed_seconds += step * active
        self._unchecked_seconds += step * active

    def checked(self, correct: bool) -> None:
        """A look has shown whether the objects as they were followed would have been correct."""
        self._failures = self._failures * _KEPT_PER_LOOK + (not correct)
        self._wrong_seconds += self._unchecked_seconds / 2 * (not correct)
        self._wrong_seconds *= _KEPT_PER_LOOK
        self._followed_seconds *= _KEPT_PER_LOOK
        self._unchecked_seconds = 0

    def found_nothing(self) -> None:
        """Time in which there was nothing to follow counts neither way."""
        self._followed_seconds = max(self._followed_seconds - self._unchecked_seconds, 0)
        self._unchecked_seconds = 0
