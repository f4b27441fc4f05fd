"""What each option costs on this node, in CPU and in bits.

Options are compared with each other by trials, and all are then scaled by what the served one
really costs. So a node that slows down does not make the options not in use look cheaper.
"""

import math
from collections.abc import Iterable, Mapping

from freshframe_inference.protocol import OptionProfile
from freshframe_inference.worker.evidence import Option

_GUESSED_BITS_PER_SQUARED_SIDE = 1.2


class Average:
    """A running mean and variation in which old values fade."""

    def __init__(self, guess: float, memory: int) -> None:
        self.mean = guess
        self.count = 0
        self._variance = 0.0
        self._memory = memory

    def add(self, value: float) -> None:
        self.count += 1
        step, difference = 1 / min(self.count, self._memory), value - self.mean
        self.mean += step * difference
        self._variance = (1 - step) * (self._variance + step * difference**2)

    @property
    def variation(self) -> float:
        return math.sqrt(self._variance) / self.mean if self.count > 5 and self.mean else 0.1


class Costs:
    def __init__(self, calibrated_cpu_seconds: Mapping[Option, float]) -> None:
        self._cpu = {o: Average(seconds, 20) for o, seconds in calibrated_cpu_seconds.items()}
        for average in self._cpu.values():
            average.add(average.mean)
        self._bits = {
            o.resolution: Average(_GUESSED_BITS_PER_SQUARED_SIDE * o.resolution**2, 10)
            for o in calibrated_cpu_seconds
        }
        self._cpu_scale = Average(1, 100)
        self._bits_scale = Average(1, 30)
        self._overhead = Average(0.0005, 100)

    def adopt(self, known: Iterable[OptionProfile]) -> None:
        """A frame's size holds on any node. Its CPU cost does not."""
        for option in known:
            self._bits[option.resolution].mean = option.bits

    def cpu_seconds(self, option: Option) -> float:
        """All that the process spends on one served frame."""
        return self._cpu[option].mean * self._cpu_scale.mean + self._overhead.mean

    def all_cpu_seconds(self) -> dict[Option, float]:
        return {option: self.cpu_seconds(option) for option in self._cpu}

    @property
    def cpu_variation(self) -> float:
        return self._cpu_scale.variation

    def bits(self, resolution: int) -> float:
        return self._bits[resolution].mean * self._bits_scale.mean

    def tried(self, option: Option, cpu_seconds: float, bits: float) -> None:
        # The first run at a new size also allocates, which later ones do not.
        self._cpu[option].add(min(cpu_seconds, 1.5 * self._cpu[option].mean))
        self._bits[option.resolution].add(bits)

    def served(self, option: Option, cpu_seconds: float, overhead: float, bits: float) -> None:
        self._cpu_scale.add(min(cpu_seconds / self._cpu[option].mean, 3 * self._cpu_scale.mean))
        self._overhead.add(min(overhead, 10 * self._overhead.mean))
        if self._bits[option.resolution].count:
            self._bits_scale.add(bits / self._bits[option.resolution].mean)
