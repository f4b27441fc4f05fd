"""Counts what the worker does, and integrates the age of its newest result."""

from collections import Counter

from freshframe_inference.protocol import Totals


class Meter:
    def __init__(self, now: float) -> None:
        self.drops: Counter[str] = Counter()
        self._started_at = now
        self.bytes = self.frames = self._results = self._audits = self._audits_correct = 0
        self.looks = self._results_with_objects = 0
        self._upload_seconds = self._latency_seconds = 0.0
        self._aged_seconds = self._age_integral = 0.0
        self._newest_capture: float | None = None
        self._aged_until = now

    def received(self, size_bytes: int) -> None:
        self.bytes += size_bytes

    def arrived(self, captured_at: float, now: float) -> None:
        self.frames += 1
        self._upload_seconds += now - captured_at

    def answered(self, captured_at: float, now: float, objects: bool = False) -> None:
        self._grow_older(now)
        self._results_with_objects += objects
        self._results += 1
        self._latency_seconds += now - captured_at
        self._newest_capture = max(captured_at, self._newest_capture or captured_at)

    def looked(self) -> None:
        self.looks += 1

    def audited(self, correct: bool) -> None:
        self._audits += 1
        self._audits_correct += correct

    def age_seconds(self, now: float) -> float | None:
        return None if self._newest_capture is None else now - self._newest_capture

    def totals(
        self,
        now: float,
        cpu_seconds: float,
        profiling_cpu_seconds: float,
        device_seconds: float = 0,
    ) -> Totals:
        self._grow_older(now)
        return Totals(
            seconds=now - self._started_at,
            cpu_seconds=cpu_seconds,
            profiling_cpu_seconds=profiling_cpu_seconds,
            device_seconds=device_seconds,
            bytes=self.bytes,
            frames=self.frames,
            results=self._results,
            drops=dict(self.drops),
            upload_seconds=self._upload_seconds,
            latency_seconds=self._latency_seconds,
            aged_seconds=self._aged_seconds,
            age_integral=self._age_integral,
            results_with_objects=self._results_with_objects,
            looks=self.looks,
            audits=self._audits,
            audits_correct=self._audits_correct,
        )

    def _grow_older(self, now: float) -> None:
        if self._newest_capture is not None:
            elapsed = now - self._aged_until
            self._aged_seconds += elapsed
            self._age_integral += elapsed * (now - elapsed / 2 - self._newest_capture)
        self._aged_until = now
