"""What a stream that watches has lately used of its shares, probes apart."""

from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.probe_rate import Use
from freshframe_inference.worker.budget.shares import Shares

_WINDOW_SECONDS = 4.0
_WINDOWS_REMEMBERED = 5
_LEAST_FRAMES = 15
"""With fewer in a window, its overhead is mostly that of heartbeats and reports."""


class Usage:
    def __init__(self, shares: Shares, meter: Meter, now: float) -> None:
        self._shares, self._meter = shares, meter
        self._cores, self._bits = Average(1, _WINDOWS_REMEMBERED), Average(1e9, _WINDOWS_REMEMBERED)
        self._counted = self._count(now)

    @property
    def each_second(self) -> Use:
        return Use(max(self._cores.mean, 1e-6), max(self._bits.mean, 1))

    def update(self, frame_cpu: Average, now: float) -> bool:
        """Returns whether a window has ended. Then `frame_cpu` has learned a frame's overhead."""
        if now - self._counted[0] < _WINDOW_SECONDS:
            return False
        earlier, self._counted = self._counted, self._count(now)
        seconds, overhead, serving, bits, frames = (
            new - old for new, old in zip(self._counted, earlier, strict=True)
        )
        self._shares.frame_cores = overhead / seconds
        self._cores.add((overhead + serving) / seconds)
        self._bits.add(bits / seconds)
        if frames >= _LEAST_FRAMES:
            frame_cpu.add(min(overhead / frames, 2 * frame_cpu.mean))
        return True

    def _count(self, now: float) -> tuple[float, ...]:
        shares, meter = self._shares, self._meter
        bits = 8 * meter.bytes - shares.probe_bits
        return now, shares.overhead_cpu_seconds, shares.serving.compute_seconds, bits, meter.frames
