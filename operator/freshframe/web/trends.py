"""The recent past of each stream and pool, in a bounded amount of memory."""

import math
from array import array
from collections import deque
from dataclasses import dataclass, field

from freshframe.control.view import Slot, StreamView, View
from freshframe.web.schema import Reading, Series, SlotPoint
from freshframe_inference.protocol import Report, Totals

POINTS = 300
STEP_SECONDS = 2.0
"""The least time between two points."""
SLOTS = 120


@dataclass(slots=True)
class _Readings:
    """One stream's points, which line up with the newest of the times that all streams share."""

    uid: str | None
    first_seen_at: float
    mark: tuple[str, Totals] | None = None
    """The worker's boot and its totals at the last point."""
    reading: Reading = field(default_factory=Reading)
    ages: "array[float]" = field(default_factory=lambda: array("f"))
    accuracies: "array[float]" = field(default_factory=lambda: array("f"))

    def add(self, stream: StreamView, now: float) -> None:
        self.reading = self._read(stream, now)
        for points, value in (
            (self.ages, self.reading.age_seconds),
            (self.accuracies, self.reading.accuracy),
        ):
            points.append(math.nan if value is None else value)
            del points[:-POINTS]

    def _read(self, stream: StreamView, now: float) -> Reading:
        report, age_seconds = stream.report, result_age_seconds(stream, now)
        passed = self._advance(report) if report else None
        if report is None or passed is None:
            return Reading(age_seconds=age_seconds, accuracy=report and report.accuracy)
        if passed.seconds <= 0:
            return self.reading
        if passed.results > 0 and passed.aged_seconds > 0:
            age_seconds = passed.age_integral / passed.aged_seconds
        fps = passed.results / passed.seconds
        return Reading(age_seconds=age_seconds, accuracy=report.accuracy, fps=fps)

    def _advance(self, report: Report) -> Totals | None:
        mark, self.mark = self.mark, (report.boot_id, report.totals)
        return report.totals.since(mark[1]) if mark and mark[0] == report.boot_id else None


def result_age_seconds(stream: StreamView, now: float) -> float | None:
    """By the worker's last word; by our own clock if the worker is silent, or new and empty."""
    if stream.report and stream.report.age_seconds is not None:
        return stream.report.age_seconds
    return None if stream.last_result_at is None else now - stream.last_result_at


class Trends:
    """Times are monotonic. What leaves the view is forgotten."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=POINTS)
        self._recorded: object = None
        self._streams: dict[str, _Readings] = {}
        self._slots: dict[str, deque[SlotPoint]] = {}

    def add_view(self, view: View, now: float) -> None:
        """Does nothing if the last point is of this view, or too recent."""
        if view.streams is self._recorded or (self._times and now < self._times[-1] + STEP_SECONDS):
            return
        self._recorded = view.streams
        self._times.append(now)
        self._slots = {name: slots for name, slots in self._slots.items() if name in view.pools}
        known, self._streams = self._streams, {}
        for key, stream in view.streams.items():
            uid, readings = stream.resource.metadata.uid, known.get(key)
            self._streams[key] = (
                readings if readings and readings.uid == uid else _Readings(uid, now)
            )
            self._streams[key].add(stream, now)

    def add_slot(self, slot: Slot) -> None:
        status = slot.pool.status
        self._slots.setdefault(slot.pool.name, deque(maxlen=SLOTS)).append(
            SlotPoint(
                index=slot.index,
                long_term_accuracy=status.long_term_accuracy,
                predicted_aopi_seconds=status.predicted_aopi_seconds,
                bound_gap_percent=status.bound_gap_percent,
            )
        )

    def reading(self, key: str) -> Reading:
        return self._streams[key].reading if key in self._streams else Reading()

    def known_seconds(self, key: str, now: float) -> float:
        return now - self._streams[key].first_seen_at if key in self._streams else 0

    def series(self, key: str, now: float) -> Series:
        readings = self._streams.get(key) or _Readings(None, now)
        times = list(self._times)[len(self._times) - len(readings.ages) :]
        return Series(
            seconds_ago=[round(now - time, 1) for time in times],
            age_seconds=_plain(readings.ages),
            accuracy=_plain(readings.accuracies),
        )

    def slots(self, pool: str) -> tuple[SlotPoint, ...]:
        return tuple(self._slots.get(pool, ()))


def _plain(points: "array[float]") -> list[float | None]:
    return [None if math.isnan(point) else round(point, 3) for point in points]
