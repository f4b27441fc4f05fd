"""What a stream that watches has lately used, probes apart, and so what a frame costs it."""

from typing import NamedTuple

from freshframe_inference.worker.budget.costs import Average
from freshframe_inference.worker.budget.look_costs import LOOK_FRAMES, LookCosts
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.probe_rate import Use
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.upstream import Upstream

_WINDOW_SECONDS = 3.0
_WINDOWS_REMEMBERED = 7
_IDLE_CORES = 0.002
"""For heartbeats and reports, which fewer frames would not save."""
_AGENT_LOOK_FRAMES = 2
"""Cutting out a look's regions costs the agent about as much as following so many frames."""


class _Counts(NamedTuple):
    seconds: float
    overhead_seconds: float
    serving_seconds: float
    agent_seconds: float
    bits: float
    frames: float
    looks: float


class Usage:
    def __init__(self, shares: Shares, meter: Meter, upstream: Upstream, now: float) -> None:
        self._shares, self._meter, self._upstream = shares, meter, upstream
        self._cores, self._bits = Average(1, _WINDOWS_REMEMBERED), Average(1e9, _WINDOWS_REMEMBERED)
        self._counted = self._count(now)

    @property
    def each_second(self) -> Use:
        """The CPU of its looks alone, and all of its bits."""
        return Use(max(self._cores.mean, 1e-6), max(self._bits.mean, 1))

    def update(self, costs: LookCosts, now: float) -> bool:
        """Returns whether a window has ended, from which `costs` has then learned."""
        if now - self._counted.seconds < _WINDOW_SECONDS:
            return False
        earlier, self._counted = self._counted, self._count(now)
        used = _Counts._make(new - old for new, old in zip(self._counted, earlier, strict=True))
        if used.frames:
            overhead = max(used.overhead_seconds - _IDLE_CORES * used.seconds, 0)
            for mean, each in (
                (costs.frame_cpu, overhead / (used.frames + LOOK_FRAMES * used.looks)),
                (
                    costs.agent_cpu,
                    used.agent_seconds / (used.frames + _AGENT_LOOK_FRAMES * used.looks),
                ),
            ):
                mean.add(min(max(each, mean.mean / 2), 2 * mean.mean))
        self._shares.frame_cores = _IDLE_CORES + costs.frame_cpu.mean * used.frames / used.seconds
        self._cores.add(used.serving_seconds / used.seconds)
        self._bits.add(used.bits / used.seconds)
        return True

    def _count(self, now: float) -> _Counts:
        shares, meter = self._shares, self._meter
        return _Counts(
            now,
            shares.overhead_cpu_seconds,
            shares.serving.compute_seconds,
            self._upstream.agent_watching_seconds,
            8 * meter.bytes - shares.probe_bits,
            meter.frames,
            meter.looks,
        )
