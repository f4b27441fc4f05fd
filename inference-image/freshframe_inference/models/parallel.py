"""Runs a model on several threads, for as long as that is measured to be faster."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from .arrays import Tensor

LEAST_SPEEDUP = 1.15
_TRIALS_KEPT = 5
_FIRST_TRIALS = 3
_RUNS_BETWEEN_TRIALS = 100


class OnnxSession(Protocol):
    def run(self, names: None, feed: Mapping[str, Tensor], options: Any, /) -> list[Tensor]: ...


class Parallel:
    """Two sessions of one graph, of which one thread at a time uses the faster.

    Cores that a plan takes for idle may be another's hyperthreads, or busy after all. So now and
    then one input goes through both. The caller works or spins for as long as a run lasts, so its
    CPU time is the run's length, less any time for which a quota held it.
    """

    def __init__(
        self,
        single: OnnxSession,
        several: OnnxSession,
        clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self.speedup: float | None = None
        """Of several threads over one. None until it has been measured."""
        self._single, self._several, self._clock = single, several, clock
        self._trials: deque[float] = deque(maxlen=_TRIALS_KEPT)
        self._runs = 0

    def run(self, names: None, feed: Mapping[str, Tensor], options: Any, /) -> list[Tensor]:
        self._runs += 1
        if len(self._trials) >= _FIRST_TRIALS and self._runs % _RUNS_BETWEEN_TRIALS:
            pays = self.speedup is not None and self.speedup >= LEAST_SPEEDUP
            return (self._several if pays else self._single).run(names, feed, options)
        started = self._clock()
        outputs = self._several.run(names, feed, options)
        between = self._clock()
        self._single.run(names, feed, options)
        self._trials.append((self._clock() - between) / max(between - started, 1e-6))
        self.speedup = statistics.median(self._trials)
        return outputs
