"""AoPI, integrated from when each correct result was captured and when a client received it.

All time counts. A result that rightly holds nothing is correct, and a stream that rests grows old
between its results like any other. `in_view` leaves out the time in which the scene is empty.
"""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from benchmarks.live.testbed import Recording
from benchmarks.live.truth import Truth
from benchmarks.live.workload import Site
from benchmarks.watching.scoring import mean_age
from freshframe_inference.protocol import Result

Window = tuple[float, float]


class Delivery(NamedTuple):
    """Times are since the camera's first frame."""

    arrived: float
    captured: float
    correct: bool
    informative: bool


@dataclass(frozen=True)
class StreamScore:
    aopi: float
    in_view: float | None
    accuracy: float | None
    """Each result counts for as long as it was the newest, unless neither side saw anything."""
    predicted: float | None


@dataclass(frozen=True)
class Score:
    """Of one cell in one window. Means are over its streams."""

    streams: Mapping[str, StreamScore]
    cpu_millis: float
    """For each stream: all of agents, workers, controller and client."""
    queue: float

    @property
    def aopi(self) -> float:
        return mean(stream.aopi for stream in self.streams.values())

    @property
    def in_view(self) -> float:
        return mean(stream.in_view for stream in self.streams.values())

    @property
    def accuracy(self) -> float:
        return mean(stream.accuracy for stream in self.streams.values())


def mean(values: Iterable[float | None]) -> float:
    return statistics.fmean([value for value in values if value is not None] or [math.nan])


class Judged:
    """A recording with a verdict on every result."""

    def __init__(self, recording: Recording, site: Site, truths: Mapping[str, Truth]) -> None:
        self.recording, self._site, self._truths = recording, site, truths
        self.results: dict[str, list[Result]] = defaultdict(list)
        """With the ages that they had at the client."""
        for arrived_at, line in recording.arrivals:
            result = Result.model_validate_json(line)
            age = arrived_at - _captured_at(result)
            self.results[result.stream].append(result.model_copy(update={"age_seconds": age}))
        self._origins, self._deliveries = {}, {}
        for camera in site.cameras:
            results, truth = self.results[camera.name], truths[camera.name]
            origin = statistics.median(_captured_at(r) - r.frame / camera.fps for r in results)
            self._origins[camera.name] = origin
            self._deliveries[camera.name] = [
                Delivery(captured + result.age_seconds, captured, said.correct, said.informative)
                for result in results
                if result.frame < site.seconds * camera.fps
                for captured, said in [(_captured_at(result) - origin, truth.verdict(result))]
            ]

    def score(self, window: Window) -> Score:
        start, end = (mean(self._origins.values()) + edge for edge in window)
        times, used = zip(*((at, sum(cpu.values())) for at, cpu in self.recording.cpu), strict=True)
        edges = np.clip((start, end), times[0], times[-1])
        cores = np.diff(np.interp(edges, times, used)).item() / np.diff(edges).item()
        slots = [
            statuses
            for ended_at, statuses in self.recording.slots
            if start < ended_at - self._site.slot_seconds / 2 < end
        ]
        streams = {
            name: StreamScore(
                mean_age(_correct(deliveries), *window),
                age_in_view(deliveries, self._truths[name], window),
                accuracy_of(deliveries, window),
                mean((s[name].get("assignment") or {}).get("predictedAopiSeconds") for s in slots),
            )
            for name, deliveries in self._deliveries.items()
        }
        queue = mean(statuses["pool"].get("queue") for statuses in slots)
        return Score(streams, 1000 * cores / len(streams), queue)


def age_in_view(deliveries: Sequence[Delivery], truth: Truth, window: Window) -> float | None:
    fps, correct, area, seconds = truth.camera.fps, _correct(deliveries), 0.0, 0.0
    frames = range(math.ceil(window[0] * fps), math.floor(window[1] * fps))
    for occupied, run in itertools.groupby(frames, truth.is_occupied):
        if occupied:
            numbers = list(run)
            start, end = numbers[0] / fps, (numbers[-1] + 1) / fps
            area += mean_age(correct, start, end) * (end - start)
            seconds += end - start
    return area / seconds if seconds else None


def accuracy_of(deliveries: Sequence[Delivery], window: Window) -> float | None:
    spans = np.diff(np.clip([*(each.arrived for each in deliveries), window[1]], *window))
    judged = spans * [each.informative for each in deliveries]
    if not judged.any():
        return None
    return float(np.average([each.correct for each in deliveries], weights=judged))


def _correct(deliveries: Iterable[Delivery]) -> list[tuple[float, float]]:
    return [(each.arrived, each.captured) for each in deliveries if each.correct]


def _captured_at(result: Result) -> float:
    return datetime.fromisoformat(result.captured_at).timestamp()
