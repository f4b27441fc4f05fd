"""What came of one run of a site, by the labels."""

import statistics
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from benchmarks.watching import scoring
from benchmarks.watching.scenes import Scene
from freshframe_inference.protocol import Result
from freshframe_inference.protocol.events import Event


class Camera(NamedTuple):
    aopi: float
    """From its first frame on."""
    settled_aopi: float
    """In the second half."""
    accuracy: float
    """The share of its results, of those where either side has something, that are correct."""
    alerts: scoring.Alerts


class Outcome(NamedTuple):
    cameras: dict[str, Camera]
    cpu_millis: float
    """Of all processes."""
    slots: Sequence[dict] = ()
    """Each slot's statuses, by the stream's name or `pool`."""

    @property
    def aopi(self) -> float:
        return statistics.fmean(each.aopi for each in self.cameras.values())

    @property
    def accuracy(self) -> float:
        seen = (each.accuracy for each in self.cameras.values() if each.alerts.visitors)
        return statistics.fmean(seen)

    @property
    def alert_f1(self) -> float:
        counts = zip(*(each.alerts for each in self.cameras.values()), strict=True)
        return scoring.Alerts(*map(sum, counts)).f1


def judged(
    frames: Sequence[tuple[Scene, int]], results: Sequence[Result], events: Sequence[Event]
) -> Camera:
    fps, labels, ignored, lap = frames[0][0].fps, [], [], 0
    for (shown, number), (before, last) in zip(frames, [frames[0], *frames], strict=False):
        lap += number < last or shown is not before  # whoever comes again is a new visitor
        labels.append({(lap, name): box for name, box in shown.labels[number].items()})
        ignored.append(shown.ignored[number] if shown.ignored else [])
    results = [result for result in results if result.frame < len(frames)]
    events = [event for event in events if event.frame < len(frames)]
    verdicts = [scoring.verdict(r.objects, labels[r.frame], ignored[r.frame]) for r in results]
    stamps = [datetime.fromisoformat(result.captured_at).timestamp() for result in results]
    origin, end = stamps[0] - results[0].frame / fps, len(frames) / fps
    correct = [
        (stamp - origin + result.age_seconds, stamp - origin)
        for stamp, result, verdict in zip(stamps, results, verdicts, strict=True)
        if verdict is not False
    ]
    return Camera(
        aopi=scoring.mean_age(correct, 0, end),
        settled_aopi=scoring.mean_age(correct, end / 2, end),
        accuracy=statistics.fmean([each for each in verdicts if each is not None] or [1]),
        alerts=scoring.alerts(results, events, labels, fps, ignored),
    )
