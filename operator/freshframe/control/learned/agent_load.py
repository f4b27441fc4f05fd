"""What a stream's agent costs, from the CPU time that it reports."""

from dataclasses import dataclass, replace
from typing import Self

_WINDOW_SECONDS = 4.0
_MEMORY_SECONDS = 30.0
_TRIAL_MEMORY_SECONDS = 8.0
_JUMP_FACTOR = 2
_LEAST_JUMP_MILLIS = 40
"""Above what one keyframe of the main stream adds to a window."""
_STEP_MILLIS = 10
_TOLERANCE = 0.12
_LEAST_TOLERANCE_MILLIS = 12


@dataclass(frozen=True, slots=True)
class AgentLoad:
    """A fading mean, which starts anew when the cost jumps, as between main and substream."""

    millis: int | None = None
    """The mean in whole steps, changed only once it is clearly off: a change resizes a pod."""
    mean_millis: float = 0
    seconds: float = 0
    """The time behind the mean. With none, `millis` is only remembered from an earlier run."""
    jumped: bool = False
    """Whether the mean is of one window, in the midst of which the cost may have changed."""
    window_cpu_seconds: float = 0
    window_seconds: float = 0

    @classmethod
    def known(cls, millis: int) -> Self:
        return cls(millis, millis, _MEMORY_SECONDS)

    def after(self, cpu_seconds: float, seconds: float, on_trial: bool = False) -> Self:
        """An agent on trial may just have been starved by another, so its past counts for less."""
        cpu_seconds, seconds = self.window_cpu_seconds + cpu_seconds, self.window_seconds + seconds
        if seconds < _WINDOW_SECONDS:
            return replace(self, window_cpu_seconds=cpu_seconds, window_seconds=seconds)
        sample = 1000 * cpu_seconds / seconds
        low, high = sorted((sample, self.mean_millis))
        jumped = high > max(_JUMP_FACTOR * low, low + _LEAST_JUMP_MILLIS)
        memory = _TRIAL_MEMORY_SECONDS if on_trial else _MEMORY_SECONDS
        past = 0 if jumped or self.jumped else min(self.seconds, memory)
        mean = (self.mean_millis * past + sample * seconds) / (past + seconds)
        millis = self.millis
        if millis is None or abs(mean - millis) > max(_TOLERANCE * mean, _LEAST_TOLERANCE_MILLIS):
            millis = max(round(mean / _STEP_MILLIS), 1) * _STEP_MILLIS
        return type(self)(millis, mean, past + seconds, jumped)
