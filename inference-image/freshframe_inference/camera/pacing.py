"""Plays recorded pictures at their own rate, whatever their timestamps do."""

import threading
import time
from collections.abc import Iterable, Iterator

from freshframe_inference.camera.frame import Capture
from freshframe_inference.camera.live import Arrival, Arrivals

DEFAULT_INTERVAL_SECONDS = 1 / 25
MAX_INTERVAL_SECONDS = 2.0
"""A longer step between timestamps is a jump, and is not waited for."""


class Steps:
    """The time between pictures. A step that makes no sense repeats the last one that did."""

    def __init__(self) -> None:
        self._interval = DEFAULT_INTERVAL_SECONDS
        self._previous: float | None = None

    def interval_before(self, timestamp: float | None) -> float:
        if timestamp is not None and self._previous is not None:
            step = timestamp - self._previous
            if 0.001 < step <= MAX_INTERVAL_SECONDS:
                self._interval = step
        self._previous = timestamp
        return self._interval


class Pacer:
    """Keeps to a schedule, so that the time spent on decoding does not slow the rate."""

    def __init__(self, stop: threading.Event, catch_up_seconds: float = 0.5) -> None:
        self._stop = stop
        self._catch_up_seconds = catch_up_seconds
        self._due: float | None = None

    def restart(self) -> None:
        self._due = None

    def wait(self, interval_seconds: float) -> None:
        now = time.monotonic()
        due = now if self._due is None else self._due + interval_seconds
        self._due = max(due, now - self._catch_up_seconds)
        self._stop.wait(self._due - now)


def paced(arrivals: Iterable[Arrival], pacer: Pacer, age_seconds: float = 0) -> Arrivals:
    """Yield each packet when it is due, as if it had arrived `age_seconds` before that."""
    steps = Steps()
    for arrival in arrivals:
        ticks, time_base = arrival.packet.dts, arrival.packet.time_base
        seconds = None if ticks is None or time_base is None else float(ticks * time_base)
        pacer.wait(steps.interval_before(seconds))
        yield arrival._replace(arrived_at=time.monotonic() - age_seconds)


def play(recording: Iterable[Capture], stop: threading.Event) -> Iterator[Capture]:
    """Yield each picture when it is due, as if it were captured then."""
    pacer, steps = Pacer(stop), Steps()
    for capture in recording:
        pacer.wait(steps.interval_before(capture.picture.time))
        yield capture._replace(captured_at=time.monotonic())
