"""One tracked object, and what each look teaches of it. Time is an argument."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from freshframe_inference.imaging.geometry import (
    Box,
    Shift,
    area,
    centre,
    hull,
    iou,
    moved,
    share_inside,
)
from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.link.messages import TrackState
from freshframe_inference.models.arrays import Floats
from freshframe_inference.protocol import CHECK_SECONDS, FoundObject
from freshframe_inference.protocol.labels import VEHICLES
from freshframe_inference.watching.detections import Detection

STILL_SECONDS = 3.0
"""After this long in one place an object is stationary."""
_NEVER_MOVED_SECONDS = 1.5
_LONGEST_CHECK_SECONDS = 1.2
_WELL_FOLLOWED_IOU, _SAME_PLACE_IOU, _ELSEWHERE_IOU = 0.7, 0.65, 0.3
_PLACE_GAIN, _SIZE_GAIN = 0.75, 0.45
_RELABEL_FACTOR, _VOTES_KEPT = 2.0, 0.98
_FAINT_SCORE, _ZOOM_STEP, _MOST_ZOOM = 0.55, 1.15, 1.3
_LONGEST_COAST_SECONDS, _LONGEST_CROWDED_SECONDS = 2.0, 1.2
_PART_INSIDE = 0.75
_CERTAIN_HITS, _CERTAIN_MARGIN, _DOUBT_MARGIN = 20, 0.15, 0.1
_VEHICLE_MARGIN = 0.2
"""A person who never moves is likely a sign. A car is likely parked, so one sure look will do."""
_PARKED_SECONDS = 30.0
_SWIFT_GROWTH, _SWIFT_CHECK_SECONDS = 0.7, 0.12
_PACE_SECONDS = 0.6
_LOOKS_REMEMBERED = 5


@dataclass(slots=True, eq=False)
class Track:
    key: int
    id: str
    label: str
    score: float
    """The last that reached the user's threshold."""
    anchor: Box
    """Where it was when the agent's total shift was `anchor_shift`."""
    seen_at: float
    anchor_shift: Shift = (0.0, 0.0)
    shift: Shift = (0.0, 0.0)
    velocity: Shift = (0.0, 0.0)
    confidence: float = 0.0
    """The mean of its recent scores."""
    hits: int = 1
    misses: int = 0
    missed_since: float = math.inf
    zoom: float = 1.0
    check_seconds: float = CHECK_SECONDS
    colours: Floats | None = None
    mask: Pixels | None = None
    shown: bool = False
    lost: bool = False
    """Gone from view, and remembered for a while in case it comes back."""
    travelled: bool = False
    proven: bool = False
    """Whether the model has been so sure of it that it need not move to be believed."""
    best_score: float = field(init=False)
    certain: bool = False
    """Whether it has been so for long or by far, so that no dusk can undo it."""
    stationary: bool = False
    reported: FoundObject | None = None
    """As it last stood in a result."""
    votes: Counter[str] = field(default_factory=Counter)
    _growth: float = 0.0
    """Of the logarithm of its area, each second."""
    origin: Box = field(init=False)
    clear_box: Box = field(init=False)
    """Where the model last saw it apart from all others. Its pace and colours are from then."""
    clear_at: float = field(init=False)
    resting_place: Box = field(init=False)
    resting_since: float = field(init=False)

    def __post_init__(self) -> None:
        self.origin = self.clear_box = self.resting_place = self.anchor
        self.clear_at = self.resting_since = self.seen_at
        self.best_score = self.score

    @classmethod
    def resumed(cls, state: TrackState, now: float) -> Self:
        track = cls(state.key, state.id, state.label, state.score, state.box, now, zoom=state.zoom)
        track.confidence, track.hits, track.travelled = state.score, state.hits, state.travelled
        track.shown, track.lost = state.shown, state.lost
        track.missed_since = now if state.lost else math.inf
        track.proven = state.shown
        track.certain = state.shown and state.hits >= _CERTAIN_HITS
        track.stationary = state.stationary
        track.resting_since = now - state.still_seconds
        track.votes[state.label] = min(state.hits, 20)
        return track

    def state(self, shift: Shift, now: float) -> TrackState:
        return TrackState(
            key=self.key,
            id=self.id,
            label=self.label,
            score=round(self.score, 3),
            box=self.box_at(shift),
            zoom=self.zoom,
            check_seconds=None if self.stationary and not self.misses else self.check_seconds,
            stationary=self.stationary,
            seen=self.seen_at == now,
            lost=self.lost,
            shown=self.shown,
            reported=self.reported is not None,
            travelled=self.travelled,
            hits=self.hits,
            still_seconds=now - self.resting_since,
        )

    @property
    def box(self) -> Box:
        return self.box_at(self.shift)

    @property
    def stood_seconds(self) -> float:
        """For how long it had been in one place when it was first missed."""
        return self.missed_since - self.resting_since if self.stationary else 0

    @property
    def arrived(self) -> bool:
        """Whether it is no longer where it was first seen, if only by a step."""
        return iou(self.origin, self.anchor) < _SAME_PLACE_IOU

    def is_parked(self, now: float) -> bool:
        """Whether it is far likelier to stay than to go."""
        came = self.travelled or (self.arrived and self.label not in VEHICLES)
        return self.stationary and (not came or now - self.resting_since > _PARKED_SECONDS)

    @property
    def is_likely_hidden(self) -> bool:
        """When it is missed. A person who has stood for a few seconds has more likely walked on."""
        settled = self.label in VEHICLES or self.stood_seconds > _PARKED_SECONDS
        return settled and self.is_parked(self.missed_since)

    def box_at(self, shift: Shift) -> Box:
        return moved(self.anchor, shift[0] - self.anchor_shift[0], shift[1] - self.anchor_shift[1])

    def coasted(self, now: float) -> Box:
        """Where it would be had it kept its pace since it was last seen clearly."""
        seconds = min(now - self.clear_at, _LONGEST_COAST_SECONDS)
        return moved(self.clear_box, self.velocity[0] * seconds, self.velocity[1] * seconds)

    def hit(self, found: Detection, shift: Shift, now: float, crowded: bool, moving: bool) -> None:
        """A box among others may be of any of them, or of two at once, so it teaches little."""
        followed = self.box_at(shift)
        agreement = iou(followed, found.box)
        if not crowded:
            change = math.log(area(found.box) / area(followed)) / max(
                now - self.seen_at, CHECK_SECONDS / 3
            )
            self._growth += (change - self._growth) / min(self.hits + 1, 4)
        if self.stationary and agreement > _SAME_PLACE_IOU:
            box = _blend(followed, found.box, 0.1, 0.1)
        else:
            trusted = agreement > _ELSEWHERE_IOU and not self.lost
            box = _blend(followed, found.box, _PLACE_GAIN if trusted else 1, self._size_gain())
        if not crowded or self.hits < 3 or now - self.clear_at > _LONGEST_CROWDED_SECONDS:
            self._pace(box, now)
        self.anchor, self.anchor_shift, self.seen_at = box, shift, now
        self.hits, self.misses, self.missed_since = self.hits + 1, 0, math.inf
        self.confidence += (found.score - self.confidence) / min(self.hits, _LOOKS_REMEMBERED)
        self.best_score = max(self.best_score, found.score)
        # Boxes alone would not do: among things in a row, they hop from one to the next.
        flowed = math.hypot(*shift) > (box[2] - box[0]) / 2
        self.travelled |= (
            (moving or flowed) and self.hits > 2 and iou(self.origin, box) < _ELSEWHERE_IOU
        )
        self.mask = found.mask
        if not crowded:
            self._resemble(found)
        well_followed = agreement > _WELL_FOLLOWED_IOU and self.hits > 2
        longer = min(1.3 * self.check_seconds, _LONGEST_CHECK_SECONDS)
        self.check_seconds = longer if well_followed else CHECK_SECONDS
        if self._is_swift():
            self.check_seconds = _SWIFT_CHECK_SECONDS
        step = _ZOOM_STEP if found.score < _FAINT_SCORE else _ZOOM_STEP**-0.25
        self.zoom = min(max(self.zoom * step, 1), _MOST_ZOOM)
        self._rest(box, now)

    def is_only_glimpsed(self, found: Detection, shift: Shift, now: float) -> bool:
        """Whether this is a part of it, cut off by a region's edge or by something in front."""
        box, settled = (
            self.box_at(shift),
            self.stationary and now - self.resting_since > STILL_SECONDS,
        )
        part = share_inside(found.box, box) > _PART_INSIDE and area(
            found.box
        ) < _PART_INSIDE * area(box)
        return found.cut or (settled and part)

    def glimpse(self, found: Detection, shift: Shift) -> None:
        """A part proves little. What reaches past the box widens it, and so the next look."""
        self.misses, self.missed_since = 0, self.missed_since if self.lost else math.inf
        if not self.stationary:
            self.anchor, self.anchor_shift = hull(self.box_at(shift), found.box), shift
            self.check_seconds = CHECK_SECONDS

    def weigh(self, threshold: float) -> None:
        """Settle whether it is believed without moving, given the score that this needs."""
        by_far = self.hits >= 3 and self.confidence >= threshold + _CERTAIN_MARGIN
        for_long = self.hits >= _CERTAIN_HITS and self.confidence >= threshold
        self.certain |= by_far or for_long
        margin = _DOUBT_MARGIN * self.proven
        if self.label in VEHICLES and self.best_score >= threshold:
            margin = _VEHICLE_MARGIN
        self.proven = self.certain or self.confidence >= threshold - margin

    def overlooked(self, threshold: float) -> None:
        """The model has not found it, though its pixels are as they were."""
        self.stationary, self.misses, self.missed_since = True, 0, math.inf
        self.confidence += (threshold / 2 - self.confidence) / _LOOKS_REMEMBERED
        self.weigh(threshold)

    def miss(self, now: float) -> None:
        self.misses += 1
        self.missed_since = min(self.missed_since, now)
        self.check_seconds = CHECK_SECONDS
        self.zoom = min(self.zoom * _ZOOM_STEP, _MOST_ZOOM)

    def vote(self, label: str, score: float) -> None:
        """The label changes only for one that has long been far likelier."""
        for each in self.votes:
            self.votes[each] *= _VOTES_KEPT  # type: ignore[assignment]
        self.votes[label] += score  # type: ignore[assignment]
        if self.votes[label] > (_RELABEL_FACTOR if self.shown else 1) * self.votes[self.label]:
            self.label = label

    def _is_swift(self) -> bool:
        """Whether it changes too fast to be followed for long, as a car does that comes near."""
        return abs(self._growth) > _SWIFT_GROWTH

    def _size_gain(self) -> float:
        return 0.9 if self._is_swift() else max(_SIZE_GAIN, 1 / (self.hits + 0.5))

    def _pace(self, box: Box, now: float) -> None:
        if (seconds := now - self.clear_at) > 0:
            gain = 1 if self.hits == 1 else min(seconds / _PACE_SECONDS, 0.8)
            (x0, y0), (x1, y1), (vx, vy) = centre(self.clear_box), centre(box), self.velocity
            self.velocity = (
                vx + gain * ((x1 - x0) / seconds - vx),
                vy + gain * ((y1 - y0) / seconds - vy),
            )
        self.clear_box, self.clear_at = box, now

    def _resemble(self, found: Detection) -> None:
        if self.colours is None or found.colours is None:
            self.colours = found.colours
        else:
            self.colours = self.colours + (found.colours - self.colours) / min(
                self.hits, _LOOKS_REMEMBERED
            )

    def _rest(self, box: Box, now: float) -> None:
        if iou(self.resting_place, box) < _SAME_PLACE_IOU:
            self.resting_place, self.resting_since = box, now
        patience = STILL_SECONDS if self.travelled else _NEVER_MOVED_SECONDS
        self.stationary = now - self.resting_since >= patience
        if self.stationary:
            self.velocity = (0.0, 0.0)


def _blend(old: Box, new: Box, place_gain: float, size_gain: float) -> Box:
    (x0, y0), (x1, y1) = centre(old), centre(new)
    x, y = x0 + place_gain * (x1 - x0), y0 + place_gain * (y1 - y0)
    width = (1 - size_gain) * (old[2] - old[0]) + size_gain * (new[2] - new[0])
    height = (1 - size_gain) * (old[3] - old[1]) + size_gain * (new[3] - new[1])
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2
