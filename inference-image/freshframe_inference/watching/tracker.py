"""A stream's tracked objects: where each starts, is shown, is lost and ends."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from freshframe_inference.imaging.geometry import (
    WHOLE,
    Box,
    Shift,
    area,
    clipped,
    grown,
    in_pixels,
    iou,
    share_inside,
)
from freshframe_inference.imaging.pictures import crop
from freshframe_inference.link.messages import MAX_TRACKS, Tracks
from freshframe_inference.link.observation import Motion, Observation, Sign
from freshframe_inference.models import Selector
from freshframe_inference.models.masks import encode
from freshframe_inference.protocol import FoundObject
from freshframe_inference.watching.association import match
from freshframe_inference.watching.detections import Detection, distinct, placed_mask
from freshframe_inference.watching.track import Track

_START_MARGIN = 0.1
"""Above the user's threshold, for an object to be shown on one look."""
_TWIN_IOU = 0.35
_PAUSE_SECONDS = 60.0
_LEAVING_SECONDS = 0.5
_MOVING_PART = 0.3
_CROWDED_IOU, _IN_PLACE_IOU = 0.15, 0.8
_ESTABLISHED_HITS = 3
_REMEMBERED_SECONDS = (3.0, 20.0)
"""A lost object is remembered briefly, or if it was parked, for as long as it had stood."""
_HIDDEN_SECONDS = 1.0
"""How long an object that is behind another is still shown."""
_LONGEST_ABSENCE_SECONDS = 8.0
_STILL = Motion(0, 0)


class Scene(NamedTuple):
    """The objects of one result, and those that came and went with it."""

    objects: tuple[FoundObject, ...]
    entered: tuple[FoundObject, ...] = ()
    """In a result for the first time. One that an earlier worker reported does not enter again."""
    left: tuple[FoundObject, ...] = ()
    """Gone for good, each as it was last reported. Until then one may be missing for a while."""


class Tracker:
    """Ids start with `prefix`, which must differ from that of every other worker of the stream."""

    def __init__(self, prefix: str) -> None:
        self.tracks: list[Track] = []
        self._prefix = prefix
        self._serials, self._keys = itertools.count(1), itertools.count()
        self._left: list[FoundObject] = []
        self._objects: tuple[FoundObject, ...] | None = None
        """Kept for as long as nothing changes."""
        self._inherited: set[Track] = set()

    def resume(self, tracks: Tracks, now: float) -> None:
        """A link begins, with the objects that the agent knows: none, if it has restarted."""
        theirs = {state.id: state for state in tracks.tracks if _is_sound(state.box)}
        self._keys = itertools.count(max((s.key for s in theirs.values()), default=0) % 2**31 + 1)
        for track in self.tracks:
            if track.id not in theirs:
                track.anchor = track.box
                self._rekey(track)
        own = {track.id: track for track in self.tracks}
        for state in theirs.values():
            track = Track.resumed(state, now)
            track.reported = own[state.id].reported if state.id in own else None
            if state.reported and not track.reported:
                self._inherited.add(track)
            own[state.id] = track
        self.tracks, self._objects = list(own.values())[-MAX_TRACKS:], None

    def follow(self, observation: Observation) -> bool:
        """Take a frame's motions. Returns whether any object that is shown has moved."""
        moved = False
        for track in self.tracks:
            if track.lost:
                least, most = _REMEMBERED_SECONDS
                stood_seconds = track.stood_seconds if track.is_likely_hidden else 0
                remembered_seconds = min(max(stood_seconds, least), most)
                if observation.captured_at - track.missed_since > remembered_seconds:
                    self._end(track)
            elif (motion := observation.motions.get(track.key)) and motion[:2] != track.shift:
                track.shift, moved = (motion.dx, motion.dy), moved or track.shown
        if moved:
            self._objects = None
        return moved

    def update(
        self, look: Observation, detections: Sequence[Detection], selector: Selector
    ) -> None:
        """Take what the model found in a frame, which may be older than the last one followed."""
        now = look.captured_at
        strong = distinct(d for d in detections if d.score >= selector.threshold(d.label))
        faint = [
            each
            for each in distinct(d for d in detections if d.score < selector.threshold(d.label))
            if not any(iou(each.box, other.box) > 0.5 for other in strong)
        ]
        followed = {track: track.box_at(_shift(track, look)) for track in self.tracks}
        aspect = look.display_size[0] / look.display_size[1]
        signs = {track: look.motions.get(track.key, _STILL).signs for track in self.tracks}
        intact = {track for track in self.tracks if signs[track] & Sign.INTACT}
        matched, new = match(followed, intact, strong, faint, aspect, now)
        present = {
            t: matched[t].box if t in matched else box for t, box in followed.items() if not t.lost
        }
        for track, box in followed.items():
            if found := matched.get(track):
                crowded = any(
                    other is not track and other.shown and iou(found.box, place) > _CROWDED_IOU
                    for other, place in present.items()
                )
                self._hit(track, found, look, selector, crowded)
            elif signs[track] & Sign.CHECKED and not track.lost:
                if _is_twin(track, box, matched):
                    self._end(track)
                    continue
                hidden = any(share_inside(box, other.box) > 0.4 for other in matched.values())
                self._miss(track, box, signs[track], hidden, selector, now)
        for found in new[: MAX_TRACKS - len(self.tracks)]:
            self._start(found, look, selector)
        self._objects = None

    def shown(self, look: Observation) -> dict[Track, Box]:
        """Each object that results have, where it was in that frame."""
        return {t: t.box_at(_shift(t, look)) for t in self.tracks if t.shown and not t.lost}

    def states(self, look: Observation) -> Tracks:
        states = (track.state(_shift(track, look), look.captured_at) for track in self.tracks)
        return Tracks(frame=look.number, tracks=tuple(states))

    def scene(self, observation: Observation, selector: Selector, masks: bool) -> Scene:
        """What goes into this frame's result. Each object enters once and leaves once."""
        entered = []
        if self._objects is None:
            objects = []
            for track in self.tracks:
                visible = track.shown and not track.lost
                inherited = track in self._inherited
                if (visible or inherited) and (
                    found := _found(track, observation, selector, masks)
                ):
                    if not (track.reported or inherited):
                        entered.append(found)
                    track.reported = found
                    objects += [found] * visible
            self._objects = tuple(objects)
            self._inherited.clear()
        left, self._left = tuple(self._left), []
        return Scene(self._objects, tuple(entered), left)

    def keep_only(self, selector: Selector, any_at_all: bool) -> None:
        for track in self.tracks:
            if not any_at_all or math.isinf(selector.threshold(track.label)):
                self._end(track)
        self._objects = None

    def clear(self) -> tuple[FoundObject, ...]:
        """End every object, and return those that have left since the last scene."""
        for track in self.tracks:
            self._end(track)
        left, self._left = tuple(self._left), []
        return left

    def _start(self, found: Detection, look: Observation, selector: Selector) -> None:
        name = f"{self._prefix}-{next(self._serials)}"
        track = Track(next(self._keys), name, found.label, found.score, found.box, look.captured_at)
        track.confidence, track.colours, track.mask = found.score, found.colours, found.mask
        track.vote(found.label, found.score)
        inside = any(
            other.shown
            and not other.lost
            and other.label == found.label
            and share_inside(found.box, other.box_at(_shift(other, look)))
            > (0.3 if found.cut else 0.7)
            for other in self.tracks
        )
        track.shown = not (found.cut or inside) and _convinces(track, look, selector)
        if not (found.cut and inside):
            self.tracks.append(track)

    def _hit(
        self, track: Track, found: Detection, look: Observation, selector: Selector, crowded: bool
    ) -> None:
        shift, now = _shift(track, look), look.captured_at
        if track.is_only_glimpsed(found, shift, now):
            track.glimpse(found, shift)
            return
        track.hit(found, shift, now, crowded, _moves(found.box, look))
        track.lost = False
        if math.isfinite(threshold := selector.threshold(found.label)):
            track.vote(found.label, found.score)
            track.score = found.score if found.score >= threshold else track.score
        track.weigh(selector.still_threshold(track.label))
        if track.travelled:
            track.shown |= track.confidence >= selector.threshold(track.label)
        elif track.stationary:  # what seemed to move was something else going by
            track.shown = track.proven
        else:
            young = track.hits <= _ESTABLISHED_HITS
            track.shown |= track.proven or (young and _convinces(track, look, selector))

    def _miss(
        self, track: Track, box: Box, signs: int, hidden: bool, selector: Selector, now: float
    ) -> None:
        in_place = iou(box, track.resting_place) > _IN_PLACE_IOU and now - track.resting_since > 1
        resting = track.stationary or (in_place and not track.travelled)
        believed = track.hits >= _ESTABLISHED_HITS and (track.proven or track.travelled)
        if signs & Sign.INTACT and resting:
            # What is not believed stays too, unshown, so that it is not taken for new again.
            track.overlooked(selector.still_threshold(track.label))
            track.shown &= believed and (track.proven or track.travelled)
            return
        track.miss(now)
        if _has_set_off(track) and not hidden:
            self._end(track)
            return
        absent_seconds = now - track.missed_since
        if believed and track.is_likely_hidden:
            stays = absent_seconds < min(track.stood_seconds / 3, _LONGEST_ABSENCE_SECONDS)
        elif share_inside(box, WHOLE) < 0.75 or track.hits < 2:
            stays = False
        elif hidden:
            stays = absent_seconds < _HIDDEN_SECONDS
        else:
            stays = track.misses < 2 and not signs & Sign.ASTRAY
        if stays:
            return
        if track.shown and not _has_left_view(track, now):
            track.lost, track.missed_since = True, now
            self._rekey(track)
        else:
            self._end(track)

    def _rekey(self, track: Track) -> None:
        """The agent does not follow it, and will count its shift from zero if it comes to."""
        track.key, track.shift, track.anchor_shift = next(self._keys), (0, 0), (0, 0)

    def _end(self, track: Track) -> None:
        self.tracks = [other for other in self.tracks if other is not track]
        self._left += [track.reported] if track.reported else []
        self._objects = None


def _is_twin(track: Track, box: Box, matched: Mapping[Track, Detection]) -> bool:
    """Whether it is a second track of something that an older one has."""
    return not track.travelled and any(
        other.hits > 2 * track.hits
        and found.label == track.label
        and iou(box, found.box) > _TWIN_IOU
        for other, found in matched.items()
    )


def _is_sound(box: Box) -> bool:
    return -9 < box[0] < box[2] < 10 and -9 < box[1] < box[3] < 10


def _has_set_off(track: Track) -> bool:
    """One that came, paused, and is gone with its pixels has moved on too fast to be matched."""
    paused = track.stationary and track.arrived and track.stood_seconds < _PAUSE_SECONDS
    return paused and track.misses > 3


def _moves(box: Box, look: Observation) -> bool:
    return look.moving is not None and bool(crop(look.moving, box).mean() >= _MOVING_PART)


def _has_left_view(track: Track, now: float) -> bool:
    """Whoever comes in at that edge next is somebody else."""
    soon = track.coasted(now + _LEAVING_SECONDS)
    return min(share_inside(grown(box, 0.1), WHOLE) for box in (track.box, soon)) < 0.7


def _shift(track: Track, observation: Observation) -> Shift:
    motion = observation.motions.get(track.key, _STILL)
    return motion.dx, motion.dy


def _convinces(track: Track, look: Observation, selector: Selector) -> bool:
    """A faint object that does not move is far more often a sign or a shadow than real."""
    if track.confidence >= selector.still_threshold(track.label):
        return True
    margin = _START_MARGIN if track.hits == 1 else 0
    return (
        _moves(track.anchor, look) and track.confidence >= selector.threshold(track.label) + margin
    )


def _found(
    track: Track, observation: Observation, selector: Selector, masks: bool
) -> FoundObject | None:
    box = clipped(track.box)
    wanted, zones = selector.place(box)
    if not wanted or area(box) < 0.3 * area(track.box):
        return None
    return FoundObject(
        label=track.label,
        score=round(track.score, 3),
        box=in_pixels(box, observation.size),
        mask=encode(placed_mask(track.mask, box, observation.display_size)) if masks else None,
        zones=zones,
        id=track.id,
        stationary=track.stationary,
    )
