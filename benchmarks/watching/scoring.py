"""Live scores: half a frame after each capture, the newest result meets that frame's labels."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.watching.scenes import FPS, Box, Labels
from freshframe_inference.protocol import Agreement, Result

_MATCH_IOU = 0.5


@dataclass(frozen=True)
class Score:
    precision: float
    recall: float
    f1: float
    idf1: float
    ids: int
    first_report_seconds: float
    """The median time from a person's first labelled frame to the first result that has them."""
    accuracy: float
    """The share of frames, of those that either side has something in, that meet the F1 rule."""


def newest_results(results: Iterable[Result], frames: int, fps: float) -> list[Result | None]:
    """For each frame, the newest result that had arrived half a frame after its capture."""
    newest: list[Result | None] = [None] * frames
    for result in sorted(results, key=lambda result: result.frame):
        first = max(math.ceil(result.frame + result.age_seconds * fps - 0.5), result.frame)
        newest[first:] = [result] * max(frames - first, 0)
    return newest


def overlaps(ours: Sequence[Box], theirs: Sequence[Box]) -> np.ndarray:
    one, other = np.reshape(ours, (-1, 1, 4)), np.reshape(theirs, (1, -1, 4))
    sides = np.minimum(one[..., 2:], other[..., 2:]) - np.maximum(one[..., :2], other[..., :2])
    shared = sides.clip(min=0).prod(axis=-1)
    areas = [(box[..., 2:] - box[..., :2]).prod(axis=-1) for box in (one, other)]
    return shared / np.maximum(areas[0] + areas[1] - shared, 1e-9)


def score(results: Iterable[Result], labels: Labels) -> Score:
    hits = shown = 0
    together: Counter[tuple[object, int]] = Counter()
    appeared: dict[int, int] = {}
    reported: dict[int, float] = {}
    verdicts, ids = [], set()
    for frame, result in enumerate(newest_results(results, len(labels), FPS)):
        objects, people = result.objects if result else (), list(labels[frame])
        names = [found.id or (frame, index) for index, found in enumerate(objects)]
        near = (
            overlaps([found.box for found in objects], list(labels[frame].values())) >= _MATCH_IOU
        )
        pairs = [pair for pair in zip(*linear_sum_assignment(-1 * near), strict=True) if near[pair]]
        hits, shown = hits + len(pairs), shown + len(objects)
        ids.update(names)
        together.update((names[row], people[column]) for row, column in np.argwhere(near))
        for person in people:
            appeared.setdefault(person, frame)
        for _, column in pairs:
            assert result
            reported.setdefault(people[column], result.frame / FPS + result.age_seconds)
        if objects or people:
            verdicts.append(2 * len(pairs) / (len(objects) + len(people)) >= Agreement().min_f1)
    labelled = sum(map(len, labels))
    delays = [max(reported.get(p, math.inf) - frame / FPS, 0) for p, frame in appeared.items()]
    return Score(
        precision=hits / max(shown, 1),
        recall=hits / max(labelled, 1),
        f1=2 * hits / max(shown + labelled, 1),
        idf1=2 * _best_pairing(together) / max(shown + labelled, 1),
        ids=len(ids),
        first_report_seconds=statistics.median(delays or [math.nan]),
        accuracy=statistics.fmean(verdicts or [math.nan]),
    )


def _best_pairing(together: Counter[tuple[object, int]]) -> int:
    """The most frames that can be shared when each id stands for one person alone."""
    rows = {name: row for row, name in enumerate({name for name, _ in together})}
    columns = {person: column for column, person in enumerate({p for _, p in together})}
    frames = np.zeros((len(rows), len(columns)), int)
    for (name, person), count in together.items():
        frames[rows[name], columns[person]] = count
    return int(frames[linear_sum_assignment(-frames)].sum())
