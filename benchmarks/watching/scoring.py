"""Live scores: half a frame after each capture, the newest result meets that frame's labels."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.watching.scenes import FPS, Box, Labels
from freshframe_inference.imaging.geometry import share_inside
from freshframe_inference.protocol import Agreement, FoundObject, Result
from freshframe_inference.protocol.events import Event, EventType

LINES = {
    "left": ((33, 0), (33, 100)),
    "right": ((66, 0), (66, 100)),
    "middle": ((0, 50), (100, 50)),
    "low": ((0, 75), (100, 75)),
}
_MATCH_IOU, _ALERT_IOU = 0.5, 0.3
_VISIT_SECONDS = 0.45
_CLEAR_OF_LINE = 0.1
"""Of a label's height, so that one which trembles on a line does not cross it again and again."""
Ignored = Sequence[Sequence[Box]]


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


def _judged(
    objects: Sequence[FoundObject],
    labelled: Sequence[Box],
    ignored: Sequence[Box],
    least_iou: float,
) -> tuple[list[FoundObject], np.ndarray, list[tuple[int, int]]]:
    """The objects that count, which labels each is near, and the best pairing of the two."""
    near = overlaps([found.box for found in objects], labelled) >= least_iou
    rows = {pair[0] for pair in _pairs(near)}
    kept = [
        row
        for row, found in enumerate(objects)
        if row in rows or not any(share_inside(found.box, box) > 0.5 for box in ignored)
    ]
    return [objects[row] for row in kept], near[kept], _pairs(near[kept])


def _pairs(gains: np.ndarray) -> list[tuple[int, int]]:
    return [pair for pair in zip(*linear_sum_assignment(-1 * gains), strict=True) if gains[pair]]


def mean_age(deliveries: Iterable[tuple[float, float]], start: float, end: float) -> float:
    """The mean age from `start` to `end`, given (arrival, capture) times in order of arrival."""
    area, now, newest = 0.0, start, 0.0
    for arrival, capture in [*deliveries, (end, 0)]:
        until = min(max(arrival, start), end)
        area += (until - now) * ((until + now) / 2 - newest)
        now, newest = until, max(newest, capture)
    return area / (end - start)


def verdict(objects: Sequence[FoundObject], labels: dict, ignored: Sequence[Box]) -> bool | None:
    """Whether a result is correct. None if neither it nor the labels have anything."""
    if not (objects or labels):
        return None
    kept, _, pairs = _judged(objects, list(labels.values()), ignored, _MATCH_IOU)
    return (
        2 * len(pairs) >= Agreement().min_f1 * (len(kept) + len(labels)) if kept or labels else None
    )


def score(
    results: Iterable[Result], labels: Labels, fps: float = FPS, ignored: Ignored | None = None
) -> Score:
    hits = shown = 0
    together: Counter[tuple[object, int]] = Counter()
    appeared: dict[int, int] = {}
    reported: dict[int, float] = {}
    verdicts, ids = [], set()
    for frame, result in enumerate(newest_results(results, len(labels), fps)):
        people = list(labels[frame])
        objects, near, pairs = _judged(
            result.objects if result else (),
            list(labels[frame].values()),
            ignored[frame] if ignored else (),
            _MATCH_IOU,
        )
        names = [found.id or (frame, index) for index, found in enumerate(objects)]
        hits, shown = hits + len(pairs), shown + len(objects)
        ids.update(names)
        together.update((names[row], people[column]) for row, column in np.argwhere(near))
        for person in people:
            appeared.setdefault(person, frame)
        for _, column in pairs:
            assert result
            reported.setdefault(people[column], result.frame / fps + result.age_seconds)
        if objects or people:
            verdicts.append(2 * len(pairs) / (len(objects) + len(people)) >= Agreement().min_f1)
    labelled = sum(map(len, labels))
    delays = [max(reported.get(p, math.inf) - frame / fps, 0) for p, frame in appeared.items()]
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


class Alerts(NamedTuple):
    visitors: int
    told: int
    """The visitors that got an alert."""
    alerts: int

    @property
    def f1(self) -> float:
        return 2 * self.told / max(self.visitors + self.alerts, 1)


def alerts(
    results: Iterable[Result],
    events: Iterable[Event],
    labels: Labels,
    fps: float = FPS,
    ignored: Ignored | None = None,
) -> Alerts:
    """Visitors and `ObjectEntered` events are paired one to one, by the frames that they share.

    An event that is left over is a fault, unless its object was mostly where nothing is labelled,
    or is someone who is labelled too briefly to be a visitor.
    """
    entered = [e.object.id for e in events if e.type is EventType.OBJECT_ENTERED]
    stays = Counter(person for row in labels for person in row)
    visitors = [person for person, frames in stays.items() if frames >= _VISIT_SECONDS * fps]
    shared, frames, excused = np.zeros((len(entered), len(visitors))), Counter(), Counter()
    for frame, result in enumerate(newest_results(results, len(labels), fps)):
        objects = [found for found in (result.objects if result else ()) if found.id in entered]
        people, places = list(labels[frame]), ignored[frame] if ignored else ()
        kept, _, pairs = _judged(objects, list(labels[frame].values()), places, _ALERT_IOU)
        frames.update(found.id for found in objects)
        excused.update(found.id for found in objects if found not in kept)
        for row, column in pairs:
            if people[column] in visitors:
                shared[entered.index(kept[row].id), visitors.index(people[column])] += 1
            else:
                excused[kept[row].id] += 1
    paired = {entered[row] for row, _ in _pairs(shared)}
    faults = [
        name
        for row, name in enumerate(entered)
        if name not in paired and (shared[row].any() or 2 * excused[name] <= frames[name])
    ]
    return Alerts(len(visitors), len(paired), len(paired) + len(faults))


def crossings(events: Iterable[Event], labels: Labels, size: tuple[int, int]) -> tuple[int, int]:
    """The errors, summed by line and direction, and the labels' own crossings of `LINES`."""
    truth, sides = Counter(), {}
    for person, (left, top, right, bottom) in (pair for row in labels for pair in row.items()):
        for name, ((x, y), (other_x, _)) in LINES.items():
            # Positive on the side from which a crossing is Forward.
            offset = x * size[0] / 100 - (left + right) / 2
            offset = offset if x == other_x else bottom - y * size[1] / 100
            if abs(offset) > _CLEAR_OF_LINE * min(bottom - top, size[1] / 4):
                if sides.get((person, name), offset) * offset < 0:
                    truth[name, "Backward" if offset > 0 else "Forward"] += 1
                sides[person, name] = offset
    told = Counter((event.line, event.direction.value) for event in events if event.direction)
    return sum(abs(truth[key] - told[key]) for key in truth | told), truth.total()
