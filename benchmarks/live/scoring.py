"""True AoPI, integrated from the times of the results that were correct."""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from benchmarks.live.testbed import Recording
from benchmarks.live.truth import Truth
from benchmarks.live.workload import END_SECONDS, SLOT_SECONDS, START_SECONDS, Camera


@dataclass(frozen=True)
class Score:
    camera: str
    aopi: float
    accuracy: float
    """Each result counts for as long as it was the newest, unless its frame was empty."""
    results: int
    unreproduced: int
    """Results that differ from the ones judged. They count as wrong."""
    predicted: float | None
    estimated: float | None
    settings: str


def mean_age(deliveries: Iterable[tuple[float, float]], start: float, end: float) -> float:
    """The mean age from `start` to `end`, given (arrival, capture) times in order of arrival."""
    area, now, newest = 0.0, start, 0.0
    for arrival, capture in [*deliveries, (end, 0)]:
        until = min(max(arrival, start), end)
        area += (until - now) * ((until + now) / 2 - newest)
        now, newest = until, max(newest, capture)
    return area / (end - start)


def score(
    recording: Recording, cameras: Iterable[Camera], truths: Mapping[str, Truth]
) -> list[Score]:
    return [_score(recording, camera, truths[camera.name]) for camera in cameras]


def _score(recording: Recording, camera: Camera, truth: Truth) -> Score:
    results = [r for r in recording.results[camera.name] if r.frame < END_SECONDS * camera.fps]
    captures = [datetime.fromisoformat(result.captured_at).timestamp() for result in results]
    origins = [at - r.frame / camera.fps for at, r in zip(captures, results, strict=True)]
    origin = statistics.median(origins or [0])
    timeline = sorted(
        (
            at + r.age_seconds - origin,
            at - origin,
            truth.reproduces(r) and truth.is_correct(r.resolution, r.frame),
            truth.is_informative(r.resolution, r.frame),
        )
        for at, r in zip(captures, results, strict=True)
    )
    edges = [min(max(entry[0], START_SECONDS), END_SECONDS) for entry in timeline] + [END_SECONDS]
    spans = [(edges[i + 1] - edges[i], entry[2]) for i, entry in enumerate(timeline) if entry[3]]
    judged_seconds = sum(seconds for seconds, _ in spans)
    statuses = [
        stream.status
        for ended_at, slot in recording.slots
        if START_SECONDS < ended_at - origin - SLOT_SECONDS / 2 < END_SECONDS
        for stream in slot.streams
        if stream.name == camera.name
    ]
    given = [status.assignment for status in statuses if status.assignment]
    return Score(
        camera=camera.name,
        aopi=mean_age(
            ((a, c) for a, c, correct, _ in timeline if correct), START_SECONDS, END_SECONDS
        ),
        accuracy=sum(seconds for seconds, correct in spans if correct) / (judged_seconds or 1),
        results=len(results),
        unreproduced=sum(not truth.reproduces(result) for result in results),
        predicted=_mean(a.predicted_aopi_seconds for a in given),
        estimated=_mean(s.measured.aopi_seconds for s in statuses if s.measured),
        settings=" ".join(f"{a.node}/{a.resolution}/{a.policy[0]}/{a.cpu}" for a in given),
    )


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None
