"""A stream's tracks. It alone decides what an object is, and when one comes and goes."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from freshframe_inference.imaging.geometry import (
    Box,
    Shift,
    centre,
    clipped,
    in_pixels,
    iou,
    share_inside,
    shared_area,
)
from freshframe_inference.link.messages import MAX_TRACKS, Tracks
from freshframe_inference.link.observation import CAMERA, Motion, Observation, Sign
from freshframe_inference.models import Selector
from freshframe_inference.models.masks import encode
from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import MAX_EVENTS
from freshframe_inference.watching.association import associate
from freshframe_inference.watching.detections import Detection, distinct, placed_mask
from freshframe_inference.watching.track import Phase, Thresholds, Track
from freshframe_inference.watching.tunings import TUNED

_STILL = Motion(0, 0)
_MOST_TRACKS = MAX_TRACKS - 1
"""The camera's motion takes the place of one."""


class Scene(NamedTuple):
    """All that results and events know of the tracks, for one frame."""

    objects: tuple[FoundObject, ...]
    announced: frozenset[str] | None = None
    """The ids that events may tell of, in sight or not. None if objects are not tracked."""


class Tracker:
    """Ids start with `prefix`, which must differ from that of every other worker of the stream."""

    def __init__(self, prefix: str) -> None:
        self.tracks: list[Track] = []
        self.consult: Callable[[Track], bool] = lambda _: False
        """Asks for a second opinion on a track, and says whether one will come."""
        self._names = (f"{prefix}-{serial}" for serial in itertools.count(1))
        self._keys = itertools.count()
        self._size, self._aspect = (0, 0), 1.0
        self._camera: Shift = (0, 0)
        """The camera's total motion, as of the last look."""
        self._retired: deque[str] = deque(maxlen=MAX_EVENTS)
        self._inherited: Mapping[str, str] = {}
        self._scene: Scene | None = None
        """Kept for as long as nothing changes."""

    def inherit(self, open_ids: Mapping[str, str], retired: Iterable[str]) -> None:
        """What an earlier worker's events have told, which may be newer than the agent's tracks.

        `open_ids` gives the id in events of each track that has entered and not left.
        """
        self._inherited = open_ids
        self._retired += retired

    def forget(self) -> None:
        """No object goes on from before, even if an agent still knows it."""
        for track in self.tracks:
            self._end(track)

    def resume(self, tracks: Tracks, now: float) -> None:
        """A link begins, with the objects that the agent knows: none, if it has restarted."""
        self._keys = itertools.count(max((s.key for s in tracks.tracks), default=0) % 2**31 + 1)
        own, self._camera = {track.id: track for track in self.tracks}, (0, 0)
        for track in self.tracks:
            track.rekey(next(self._keys))
        for told in tracks.tracks:
            name = self._inherited.get(told.id, told.id)
            if name not in self._retired and _is_sound(told.box):
                announced = told.reported or told.id in self._inherited
                announced |= name in own and own[name].state.is_announced
                own[name] = Track.resumed(told, announced, tracks.aspect or self._aspect, now)
                own[name].id = name
        self.tracks, self._scene, self._inherited = list(own.values())[-_MOST_TRACKS:], None, {}

    def follow(self, observation: Observation) -> bool:
        """Take a frame's motions. Returns whether any object that is shown has moved."""
        if observation.size != self._size:
            self._reframe(observation)
        moved, now = False, observation.captured_at
        for track in self.tracks:
            if track.state is Phase.LOST:
                if now - track.lost_at > TUNED.lost_seconds:
                    self._end(track)
            elif motion := observation.motions.get(track.key):
                told = motion[:2], bool(motion.signs & Sign.ASTRAY)
                moved |= told != (track.shift, track.is_astray) and track.state.is_shown
                track.shift, track.is_astray = told
        self._scene = None if moved else self._scene
        return moved

    def update(
        self, look: Observation, detections: Sequence[Detection], selector: Selector
    ) -> None:
        """Take what the model found in a frame, which may be older than the last one followed."""
        now, self._scene = look.captured_at, None
        self._pan(look.motions.get(CAMERA, _STILL))
        found = distinct(detections, lambda each: math.isfinite(selector.threshold(each.label)))
        motions = {track: look.motions.get(track.key, _STILL) for track in self.tracks}
        boxes = {track: _box(track, look) for track in self.tracks}
        traffic = [box for t, box in boxes.items() if t.state.is_shown and not t.state.is_still]
        hypotheses = {
            track: track.hypotheses(motion, now, _touches(boxes[track], traffic))
            for track, motion in motions.items()
        }
        matches = associate(hypotheses, found)
        taken = [match.detection for match in matches.values()]
        for track, motion in motions.items():
            if match := matches.get(track):
                _, detection, prior, box = match
                is_alone = not _touches(box, (d.box for d in taken if d is not detection))
                track.hit(detection, prior, box, (motion.dx, motion.dy), now, is_alone)
                threshold = selector.threshold(detection.label)
                if math.isinf(threshold):
                    track.mistaken()
                elif not detection.cut:
                    track.vote(detection, threshold)
                self._judge(track, look, box, selector)
            elif motion.signs & Sign.CHECKED and track.state is not Phase.LOST:
                self._miss(track, look, found, taken, selector)
        for detection in found:
            if detection not in taken:
                self._start(detection, look, selector)

    def shown(self, look: Observation) -> dict[Track, Box]:
        """Each object that results have, where it was in that frame."""
        return {track: _box(track, look) for track in self.tracks if track.state.is_shown}

    def states(self, look: Observation) -> Tracks:
        told = tuple(track.told(_shift(track, look), look.captured_at) for track in self.tracks)
        return Tracks(frame=look.number, tracks=told, aspect=self._aspect)

    def scene(self, observation: Observation, selector: Selector, masks: bool) -> Scene:
        if self._scene is None:
            shown = (each for each in self.tracks if each.state.is_shown and not each.is_astray)
            objects = (_found(track, observation, selector, masks) for track in shown)
            announced = frozenset(track.id for track in self.tracks if track.state.is_announced)
            self._scene = Scene(tuple(filter(None, objects)), announced)
        return self._scene

    def keep_only(self, selector: Selector, any_at_all: bool) -> None:
        for track in self.tracks:
            if not any_at_all or math.isinf(selector.threshold(track.label)):
                self._end(track)
        self._scene = None

    def _reframe(self, observation: Observation) -> None:
        """A picture of another shape shows another view, in which all must be found again."""
        aspect = observation.display_size[0] / observation.display_size[1]
        if all(self._size) and not math.isclose(aspect, self._aspect, rel_tol=0.02):
            for track in self.tracks:
                self._lose(track, observation.captured_at)
        self._size, self._aspect, self._scene = observation.size, aspect, None

    def _pan(self, camera: Motion) -> None:
        (x, y), self._camera = self._camera, (camera.dx, camera.dy)
        if (x, y) != self._camera:
            for track in self.tracks:
                track.pan(camera.dx - x, camera.dy - y)

    def _start(self, found: Detection, look: Observation, selector: Selector) -> None:
        if found.score < selector.threshold(found.label) or len(self.tracks) >= _MOST_TRACKS:
            return
        for track, box in self.shown(look).items():
            is_part = share_inside(found.box, box) > TUNED.part_inside
            is_group = track.seen_at < look.captured_at and not track.state.is_still
            is_group &= share_inside(box, found.box) > TUNED.part_inside
            if track.label == found.label and (is_part or is_group):
                return
        track = Track(next(self._keys), next(self._names), found, self._aspect, look.captured_at)
        self.tracks.append(track)
        if not found.cut:
            self._judge(track, look, found.box, selector)

    def _judge(self, track: Track, look: Observation, box: Box, selector: Selector) -> None:
        was_announced, label = track.state.is_announced, track.label
        thresholds = Thresholds(selector.threshold(label), selector.still_threshold(label))
        track.judge(thresholds, look.moving_part(box) >= TUNED.moving_part, self.consult)
        if was_announced and not track.state.is_announced:  # a false alarm is withdrawn
            self._retired.append(track.id)
            track.id = next(self._names)

    def _miss(
        self,
        track: Track,
        look: Observation,
        found: Sequence[Detection],
        taken: Sequence[Detection],
        selector: Selector,
    ) -> None:
        box, now, signs = _box(track, look), look.captured_at, look.motions[track.key].signs
        moves = look.moving_part(box) >= TUNED.moving_part
        is_doubled = any(iou(box, each.box) > TUNED.same_object_iou for each in taken)
        if is_doubled and not track.state.is_announced:
            return self._end(track)
        is_intact = signs & Sign.INTACT and not is_doubled
        if is_intact and (track.state.is_still or not (moves or track.state.is_announced)):
            track.overlooked(now)
            return self._judge(track, look, box, selector)
        is_covered = any(share_inside(box, each.box) > TUNED.occluded_part for each in found)
        track.miss(now, is_covered, moves)
        if signs & Sign.FLOW_FAILED and not is_covered:
            track.existence = 0
        if track.is_leaving(now):
            self._end(track)
        elif track.existence <= 0:
            self._lose(track, now)
        return None

    def _lose(self, track: Track, now: float) -> None:
        if track.state.is_announced:
            track.lose(next(self._keys), now)
        else:
            self._end(track)

    def _end(self, track: Track) -> None:
        self.tracks, self._scene = [other for other in self.tracks if other is not track], None
        if track.state.is_announced:
            self._retired.append(track.id)


def _touches(box: Box, others: Iterable[Box]) -> bool:
    return any(shared_area(box, other) for other in others)


def _is_sound(box: Box) -> bool:
    return -9 < box[0] < box[2] < 10 and -9 < box[1] < box[3] < 10


def _shift(track: Track, observation: Observation) -> Shift:
    return observation.motions.get(track.key, _STILL)[:2]


def _box(track: Track, observation: Observation) -> Box:
    return track.box_at(_shift(track, observation), observation.captured_at)


def _found(
    track: Track, observation: Observation, selector: Selector, masks: bool
) -> FoundObject | None:
    whole = track.box_at(track.shift, observation.captured_at)
    box, is_in_view = clipped(whole), all(0 < each < 1 for each in centre(whole))
    wanted, zones = selector.place(box)
    if not (wanted and is_in_view):
        return None
    return FoundObject(
        label=track.label,
        score=round(track.score, 3),
        box=in_pixels(box, observation.size),
        mask=encode(placed_mask(track.mask, box, observation.display_size)) if masks else None,
        zones=zones,
        id=track.id,
        stationary=track.state is Phase.STATIONARY,
    )
