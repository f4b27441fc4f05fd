"""Watches every frame, and decides when and where the model looks. Time is the frames' own."""

import math
from collections import deque
from typing import NamedTuple

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import (
    WHOLE,
    Box,
    area,
    clipped,
    grown,
    nudged_inside,
    share_inside,
    shared_area,
)
from freshframe_inference.imaging.pictures import Pixels, encode_region, fitted
from freshframe_inference.imaging.regions import OVERVIEW_RESOLUTION, Framing, Region
from freshframe_inference.link.messages import Tracks, WatchTerms
from freshframe_inference.link.observation import MAX_REGIONS, Motion, Observation, Sign
from freshframe_inference.protocol import CHECK_SECONDS, REST_SECONDS
from freshframe_inference.watching.flow import Followed, Follower
from freshframe_inference.watching.motion import CELL_PIXELS, LAG_SECONDS, ChangeDetector, Changes

_LONGEST_GREY_SIDE = 640
_MOST_LOOK_PIXELS = 640 * 480
"""A look stops adding regions here, so that it is soon over. The rest waits for the next."""
_MOST_BLOBS = 24
_CROWD = 4
_MOST_UNANSWERED = 10
_MOST_FRAMES_BRIDGED = 10
_URGENT_SECONDS = (0.09, 0.55)
"""Between looks at something new: at first, and once such looks keep finding nothing."""
_DOUBTED_SECONDS, _DOUBTED_PIXELS_PER_SECOND = (2.0, 8.0), 25_000
_SURVEY_SECONDS, _FIRST_SURVEY_SECONDS, _SURVEY_RESOLUTION = 30.0, 2.0, 1280
_FROZEN_SECONDS = 30.0
_REST_AFTER_SECONDS = {False: 4.0, True: 30.0}
"""With nothing moving, by whether any object is in view."""
_JITTER_SECONDS = 0.04
_USUAL_ZOOM = 1.1
_BLOB_ZOOM, _LEAST_BLOB_RESOLUTION = 1.5, 480
"""A patch of change is larger than what made it, and may be several things."""


class Allowance(NamedTuple):
    """The kinds of look that the shares can pay for now."""

    routine: bool
    urgent: bool
    pixels: float = math.inf
    """A larger look would leave nothing for the next, for seconds."""


class _Look(NamedTuple):
    grey: Pixels
    observation: Observation
    change: Pixels
    at: float


class Watcher:
    def __init__(self) -> None:
        self._tracks = Tracks(frame=0, tracks=())
        self._basis: object = None
        self._follower = Follower()
        self._unanswered: dict[int, _Look] = {}
        self._answered = self._whole_frames = self._resting = False
        self._shown: set[int] = set()
        self._active_at = -math.inf
        self._survey: deque[Region] = deque()
        self._surveys = self._number = self._fruitless_looks = 0
        self._looked_at = self._survey_due_at = self._doubted_due_at = -math.inf
        self._urgent_seconds = _URGENT_SECONDS[0]

    @property
    def frozen(self) -> bool:
        """Whether the camera has long repeated one picture, as no working sensor does."""
        return self._basis is not None and self._changes.identical_seconds > _FROZEN_SECONDS

    @property
    def rest_seconds(self) -> float:
        """The time after a frame in which others need not be watched."""
        return REST_SECONDS - _JITTER_SECONDS if self._resting and not self._changes.stirred else 0

    def relink(self) -> Tracks:
        """What a new worker starts from: the last one's word, with each box where it is now."""
        followed, states = self._follower.objects, []
        for state in self._tracks.tracks:
            if each := followed.get(state.key):
                each.shift = (0, 0)
            states.append(state.model_copy(update={"box": each.box}) if each else state)
        self._unanswered.clear()
        self._answered = False
        return Tracks(frame=self._tracks.frame, tracks=tuple(states))

    def observe(
        self, frame: Frame, resolution: int, terms: WatchTerms, allowance: Allowance
    ) -> Observation | None:
        """None while the camera is frozen."""
        now, display_size = frame.captured_at, frame.display_size
        if (basis := (display_size, terms.zones, terms.ignore)) != self._basis:
            self._start(frame, terms)
            self._basis = basis
        self._whole_frames = terms.whole_frames
        grey, objects = frame.luma(self._grey_size), self._follower.objects
        frames = min(max(frame.number - self._number, 1), _MOST_FRAMES_BRIDGED)
        self._follower.advance(grey, self._changes.camera_moves, frames)
        moving = [each for each in objects.values() if each.state.check_seconds]
        skipping = self._resting and frames > 1 and terms.frame_seconds < LAG_SECONDS
        self._number = frame.number
        changes = self._changes.see(
            grey, now, (each.swept() for each in moving if each.moves), skipping
        )
        changed = changes.trusted or self._changes.camera_moves
        if self.frozen:
            return None
        if moving or not self._answered or (changed and terms.whole_frames):
            self._active_at = now
        self._resting = now - self._active_at > _REST_AFTER_SECONDS[bool(self._shown)]
        observation = Observation(
            frame.number,
            now,
            (frame.width, frame.height),
            display_size,
            resolution,
            changed=changed,
            active=changed or bool(moving),
            motions={
                key: Motion(*each.shift, Sign.ASTRAY if each.astray else 0)
                for key, each in objects.items()
                if each.moves or each.shift != (0, 0)
            },
        )
        if allowance.urgent and self._changes.ready:
            framing = Framing(display_size, resolution, terms.fixed_size)
            if terms.whole_frames:
                due = changed or not self._answered or now >= self._survey_due_at
                regions = [Region(WHOLE, resolution)] if due and allowance.routine else []
                self._survey_due_at = now + _SURVEY_SECONDS if regions else self._survey_due_at
            else:
                regions = self._choose(observation, framing, changes, moving, allowance)
                framing, regions = framing.within(allowance.pixels, regions)
                observation.resolution = framing.ceiling
            if regions:
                self._look(frame, grey, observation, framing, regions)
        return observation

    def hear(self, tracks: Tracks) -> None:
        """Take the answer to a look. Any earlier look that has none was dropped."""
        if not (look := self._unanswered.pop(tracks.frame, None)):
            return
        for number in [number for number in self._unanswered if number < tracks.frame]:
            self._changes.missed(self._unanswered.pop(number).change)
        known, self._shown = self._shown, {s.key for s in tracks.tracks if s.shown and not s.lost}
        self._tracks, self._answered = tracks, True
        self._follower.correct(tracks.tracks, look.grey, look.observation.motions, look.at)
        if not self._whole_frames:
            moving = (s for s in tracks.tracks if not s.stationary and s.shown and not s.lost)
            self._changes.learn(look.change, (grown(state.box, 0.5) for state in moving))
        if self._shown - known:
            self._fruitless_looks = 0
            self._urgent_seconds = _URGENT_SECONDS[0]
        elif look.observation.urgent:
            self._urgent_seconds = min(2 * self._urgent_seconds, _URGENT_SECONDS[1])

    def _start(self, frame: Frame, terms: WatchTerms) -> None:
        longest = max(frame.display_size)
        size = fitted(frame.display_size, longest // math.ceil(longest / _LONGEST_GREY_SIDE))
        width, height = (max(round(side / CELL_PIXELS), 2) * CELL_PIXELS for side in size)
        self._grey_size = (width, height)
        self._changes = ChangeDetector(self._grey_size, terms.zones, terms.ignore)
        self._follower.forget_picture()
        self._unanswered.clear()
        self._survey.clear()
        self._surveys, self._answered = 0, False

    def _choose(
        self,
        observation: Observation,
        framing: Framing,
        changes: Changes,
        moving: list[Followed],
        allowance: Allowance,
    ) -> list[Region]:
        now = observation.captured_at
        rested = now - self._looked_at
        if rested > 4 * _URGENT_SECONDS[1]:
            self._urgent_seconds = _URGENT_SECONDS[0]
        # A look at few objects is cheap, so they can be looked at sooner.
        least = CHECK_SECONDS * min(max(len(moving) / _CROWD, 0.5), 1)
        soonest = min([least, *(_check_seconds(each, least) for each in moving)])
        routine = allowance.routine and rested >= 0.8 * soonest
        if not self._answered:
            if routine and not self._surveys:
                return [self._surveyed(framing, now)]
            return [framing.overview()] if routine else []
        if self._changes.camera_moves:  # nothing tells where to look, so as often as can be paid
            return (
                [framing.overview()] if allowance.routine and rested >= _URGENT_SECONDS[0] else []
            )

        astray = any(each.astray and each.state.shown for each in moving)
        # Among objects that move, the next check is never far off.
        crowd = 0.85 * least * any(each.state.shown for each in moving)
        observation.urgent = changes.trusted and rested >= max(self._urgent_seconds, crowd)
        observation.urgent |= astray and rested >= 0.55 * least
        due = routine and any(_overdue(each, now, least) >= 0.9 for each in moving)
        doubted = routine and changes.doubted and now >= self._doubted_due_at
        if not (observation.urgent or due or doubted):
            idle = routine and now >= self._survey_due_at
            return [self._surveyed(framing, now)] if idle else []

        checks = sorted(
            (each for each in moving if each.astray or _overdue(each, now, least) >= 0.5),
            key=lambda each: each.checked_at,
        )
        wanted = [self._around_object(framing, each) for each in checks]
        blobs = self._changes.blobs(doubted_too=doubted)[:_MOST_BLOBS]
        # Most change among moving objects is their own, and needs no larger a scale than they do.
        scales = sorted(framing.wanted_for(each.box) for each in moving if each.state.shown)
        usual = _USUAL_ZOOM * scales[len(scales) // 2] if scales and not doubted else math.inf
        wanted += [r for blob in blobs for r in self._around_change(framing, blob, usual)]
        if routine and now >= self._survey_due_at + _SURVEY_SECONDS:
            wanted.insert(0, self._surveyed(framing, now))
        regions, pixels = [], 0.0
        for region in framing.plan(wanted)[:MAX_REGIONS]:
            if pixels < _MOST_LOOK_PIXELS:
                regions.append(region)
                pixels += framing.cost(region)
        if doubted:
            least, most = _DOUBTED_SECONDS
            self._fruitless_looks += 1
            wait = max(pixels / _DOUBTED_PIXELS_PER_SECOND, least * self._fruitless_looks)
            self._doubted_due_at = now + min(wait, most)
        return regions

    def _surveyed(self, framing: Framing, now: float) -> Region:
        """The next part of a round over the whole frame, for what is there and never moves."""
        if not self._survey:
            self._surveys += 1
            self._survey.append(framing.overview())
            if framing.resolution(_SURVEY_RESOLUTION) > 1.4 * OVERVIEW_RESOLUTION:
                self._survey += framing.tiles(Region(WHOLE, _SURVEY_RESOLUTION))
        region = self._survey.popleft()
        first_round = self._surveys == 1 and self._survey
        self._survey_due_at = now + (_FIRST_SURVEY_SECONDS if first_round else _SURVEY_SECONDS)
        return region

    @staticmethod
    def _around_object(framing: Framing, each: Followed) -> Region:
        return framing.around(
            nudged_inside(each.box), framing.wanted_for(each.box) * each.state.zoom
        )

    def _around_change(self, framing: Framing, blob: Box, most: float) -> list[Region]:
        """The change itself, and the whole of any still object that it touches."""
        wanted = min(max(_BLOB_ZOOM * framing.wanted_for(blob), _LEAST_BLOB_RESOLUTION), most)
        touched = (
            each
            for each in self._follower.objects.values()
            if not each.moves
            and shared_area(each.box, blob) > 0.1 * min(area(each.box), area(blob))
        )
        return [framing.around(blob, wanted), *(self._around_object(framing, e) for e in touched)]

    def _look(
        self,
        frame: Frame,
        grey: Pixels,
        observation: Observation,
        framing: Framing,
        regions: list[Region],
    ) -> None:
        now, motions = frame.captured_at, dict(observation.motions)
        for key, each in self._follower.objects.items():
            box, needed = clipped(each.box), framing.wanted_for(each.box)
            if not area(box) or any(
                share_inside(box, region.box) > 0.9
                and framing.resolution(region.wanted) >= 0.7 * framing.resolution(needed)
                for region in regions
            ):
                motions[key] = Motion(*each.shift, Sign.CHECKED | each.signs(grey))
                each.checked_at, each.astray = now, False
        observation.motions, observation.moving = motions, self._changes.moving()
        observation.regions = tuple(
            (region, encode_region(frame.part(region.box, framing.size(region))))
            for region in regions
        )
        change = self._changes.looked(region.box for region in regions)
        self._unanswered[frame.number] = _Look(grey, observation, change, now)
        if len(self._unanswered) > _MOST_UNANSWERED:
            self._changes.missed(self._unanswered.pop(next(iter(self._unanswered))).change)
        self._looked_at = now


def _check_seconds(each: Followed, least: float) -> float:
    """`least` is for an object that has not yet been followed well."""
    seconds = each.state.check_seconds or math.inf
    return min(seconds, least) if seconds <= CHECK_SECONDS else seconds


def _overdue(each: Followed, now: float, least: float) -> float:
    """1 when it is time for its check."""
    return (now - each.checked_at) / _check_seconds(each, least)
