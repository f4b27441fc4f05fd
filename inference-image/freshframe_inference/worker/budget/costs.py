"""What each variant costs on this node, in CPU and in bits. On a device, read its time for CPU.

Live frames show what the served variant costs, and probes show how the others compare. So a
variant gains nothing from not being in use.
"""

import math
from collections.abc import Mapping

from freshframe_inference.worker.budget.probe_rate import Use
from freshframe_inference.worker.profiling.evidence import Variant

_GUESSED_OVERHEAD_SECONDS = 0.0005
_GUESSED_BITS = 80_000
_GUESSED_AT_RESOLUTION = 256
_GUESSED_GROWTH = 1.4
"""A JPEG's size grows as about this power of its side: less than its pixels do."""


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

    def restart(self, guess: float) -> None:
        """Go on from a guess that is worth a few values, with the same variation."""
        self._variance *= (guess / self.mean) ** 2
        self.mean, self.count = guess, min(self.count, 6)

    @property
    def variation(self) -> float:
        return math.sqrt(self._variance) / self.mean if self.count > 5 and self.mean else 0.1


class Costs:
    def __init__(self, calibrated_cpu_seconds: Mapping[Variant, float], reference: Variant) -> None:
        whole = calibrated_cpu_seconds[reference]
        self._reference_cpu = Average(whole, 8)
        self._parts = {o: Average(s / whole, 20) for o, s in calibrated_cpu_seconds.items()}
        for part in self._parts.values():
            part.add(part.mean)
        self._served_variant = reference
        self._served_cpu = Average(whole, 100)
        self._served_bits = Average(
            _GUESSED_BITS * (reference.resolution / _GUESSED_AT_RESOLUTION) ** _GUESSED_GROWTH, 30
        )
        self._growth = Average(_GUESSED_GROWTH, 10)
        self._overhead = Average(_GUESSED_OVERHEAD_SECONDS, 100)
        self._probe_cpu = Average(2 * whole, 8)
        self._probe_bits = Average(self._served_bits.mean, 8)

    def cpu_seconds(self, variant: Variant) -> float:
        """All that the process spends on one served frame."""
        return self._serving_seconds(variant) + self._overhead.mean

    def all_cpu_seconds(self) -> dict[Variant, float]:
        return {variant: self.cpu_seconds(variant) for variant in self._parts}

    @property
    def cpu_variation(self) -> float:
        return self._served_cpu.variation

    def bits(self, resolution: int) -> float:
        ratio = resolution / self._served_variant.resolution
        return self._served_bits.mean * math.pow(ratio, self._growth.mean)

    def of_frame(self, variant: Variant) -> Use:
        return Use(self.cpu_seconds(variant), self.bits(variant.resolution))

    def of_probe(self) -> Use:
        return Use(self._probe_cpu.mean, self._probe_bits.mean)

    def probed(self, trial_cpu_seconds: Mapping[Variant, float], whole: Use, side: int) -> None:
        """Take in one probe of this long side: its trials on whole frames, and all that it cost."""
        self._probe_cpu.add(whole.cpu_seconds)
        self._probe_bits.add(whole.bits)
        if trial_cpu_seconds:
            parts = sum(self._parts[variant].mean for variant in trial_cpu_seconds)
            self._reference_cpu.add(reference := max(sum(trial_cpu_seconds.values()) / parts, 1e-6))
            for variant, seconds in trial_cpu_seconds.items():
                # The first run at a new size also allocates, which later ones do not.
                self._parts[variant].add(min(seconds / reference, 1.5 * self._parts[variant].mean))
        ratio = side / self._served_variant.resolution
        if ratio > 1.1 and self._served_bits.count:
            growth = math.log(whole.bits / self._served_bits.mean, ratio)
            self._growth.add(min(max(growth, 0.5), 2))

    def served(self, variant: Variant, cpu_seconds: float, overhead: float, bits: float) -> None:
        if variant != self._served_variant:
            self._served_cpu.restart(self._serving_seconds(variant))
            self._served_bits.restart(self.bits(variant.resolution))
            self._served_variant = variant
        self._served_cpu.add(min(max(cpu_seconds, 1e-6), 3 * self._served_cpu.mean))
        self._served_bits.add(bits)
        # The first frame's is nearly nothing, which must not cap all the others'.
        self._overhead.add(min(overhead, 10 * max(self._overhead.mean, _GUESSED_OVERHEAD_SECONDS)))

    def _serving_seconds(self, variant: Variant) -> float:
        """Decoding and cold caches cost every variant about the same, so differences carry over."""
        served, part = self._served_cpu.mean, self._parts[variant].mean
        served_part = self._parts[self._served_variant].mean
        whole = min(self._reference_cpu.mean, served / served_part)
        return served + (part - served_part) * whole
