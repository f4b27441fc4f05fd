"""Scores a site's results against the labels, on the camera's own clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from benchmarks.cameras_per_core.footage import MAIN, Footage
from benchmarks.cameras_per_core.testbed import Recording
from benchmarks.watching import scoring
from benchmarks.watching.scenes import FPS, Labels
from freshframe_inference.protocol import Result


@dataclass(frozen=True)
class Score:
    f1: float
    aopi: float
    """The age of the newest result that is correct by the labels."""
    first_report_seconds: float
    resolutions: Sequence[int]


def scores(recording: Recording, footage: Mapping[str, Footage]) -> list[Score]:
    return [
        _score(recording, number, footage[scene].labels)
        for number, scene in enumerate(recording.site.scenes)
    ]


def _score(recording: Recording, camera: int, labels: Labels) -> Score:
    epoch, slots = recording.epochs[camera], recording.slots[camera]
    start, end = recording.start - epoch, recording.end - epoch
    first = math.ceil(start * FPS)
    results, correct = [], []
    for result in map(_in_main_pixels, recording.results[camera]):
        stamp = datetime.fromisoformat(result.captured_at).timestamp() - epoch
        arrival, frame = stamp + result.age_seconds, math.floor(stamp * FPS + 0.05)
        if scoring.verdict(result.objects, labels[frame % len(labels)], ()) is not False:
            correct.append((arrival, stamp))
        if arrival > start - 1:
            number = max(frame, first)
            timing = {"frame": number - first, "age_seconds": arrival - number / FPS}
            results.append(result.model_copy(update=timing))
    played = [labels[frame % len(labels)] for frame in range(first, int(end * FPS))]
    boxes = scoring.score(results, played)
    return Score(
        f1=boxes.f1,
        aopi=scoring.mean_age(correct, start, end),
        first_report_seconds=boxes.first_report_seconds,
        resolutions=[slot["resolution"] for slot in slots],
    )


def _in_main_pixels(result: Result) -> Result:
    scale = (MAIN[0] / result.width, MAIN[1] / result.height) * 2
    objects = [
        found.model_copy(update={"box": tuple(np.multiply(found.box, scale))})
        for found in result.objects
    ]
    return result.model_copy(update={"objects": objects})
