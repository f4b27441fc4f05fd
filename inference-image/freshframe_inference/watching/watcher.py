"""The agent's half of watching: from each frame, an observation. Time is the frames' own."""

import math
from dataclasses import replace
from typing import NamedTuple

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import Shift, area, clipped, grown, share_inside
from freshframe_inference.imaging.pictures import Pixels, encode_region, fitted
from freshframe_inference.link.messages import Tracks, WatchTerms
from freshframe_inference.link.observation import CAMERA, Motion, Observation, Sign
from freshframe_inference.watching.flow import Follower
from freshframe_inference.watching.framing import Framing
from freshframe_inference.watching.motion import CELL_PIXELS, MotionDetector
from freshframe_inference.watching.scheduler import Allowance, Look, Scheduler
from freshframe_inference.watching.tunings import TUNED

_MOST_UNANSWERED = 10


class _Sent(NamedTuple):
    grey: Pixels
    observation: Observation
    motion: Pixels
    at: float
    framing: Framing
    novelty: float


class Watcher:
    def __init__(self) -> None:
        self._tracks = Tracks(frame=0, tracks=())
        self._view: object = None
        self._follower = Follower()
        self._camera: Shift = (0, 0)
        self._unanswered: dict[int, _Sent] = {}
        self._answered = self._whole_frames = self._resting = self._repeats_tell = False
        self._active_at = self._followed_at = self._learned_at = -math.inf
        self._number = 0

    @property
    def frozen(self) -> bool:
        """Whether the camera has long repeated one picture, as no working sensor does.

        A codec that predicts its pictures does so for any still scene.
        """
        return self._repeats_tell and self._motion.identical_seconds > TUNED.frozen_seconds

    @property
    def rests(self) -> bool:
        """Whether so little happens that the next frames need not be watched."""
        return self._resting and not (self._motion.is_unconfirmed or self._unanswered)

    def relink(self) -> Tracks:
        """What a new worker starts from: the last one's word, with each box where it is now."""
        followed, states = self._follower.objects, []
        for state in self._tracks.tracks:
            if each := followed.get(state.key):
                each.shift = (0, 0)
            states.append(state.model_copy(update={"box": each.box}) if each else state)
        self._unanswered.clear()
        self._answered, self._camera = False, (0, 0)
        return self._tracks.model_copy(update={"tracks": tuple(states)})

    def observe(
        self, frame: Frame, resolution: int, terms: WatchTerms, allowance: Allowance
    ) -> Observation | None:
        """None while the camera is frozen."""
        if (view := (frame.display_size, terms.zones, terms.ignore)) != self._view:
            self._start(frame, terms)
            self._view = view
        self._whole_frames, grey = terms.whole_frames, frame.luma(self._grey_size)
        self._repeats_tell &= not frame.is_predicted
        observation = self._watch(frame, grey, resolution, terms)
        if self.frozen:
            return None
        if allowance.urgent and self._motion.ready:
            framing = self._framing(frame, resolution, terms)
            look = self._choose(framing, observation, allowance.routine)
            if not terms.whole_frames:
                framing, regions = framing.within(allowance.pixels, look.regions)
                look = look._replace(regions=regions)
            if look.regions:
                observation.resolution = framing.ceiling
                self._send(frame, grey, observation, framing, look)
        return observation

    def hear(self, tracks: Tracks) -> None:
        """Take the answer to a look. Any earlier look that has none was dropped."""
        if not (sent := self._unanswered.pop(tracks.frame, None)):
            return
        for number in [number for number in self._unanswered if number < tracks.frame]:
            self._motion.missed(self._unanswered.pop(number).motion)
        known = {state.id for state in self._tracks.tracks}
        self._tracks, self._answered = tracks, True
        self._follower.correct(tracks.tracks, sent.grey, sent.observation.motions, sent.at)
        if not self._whole_frames:
            moving = [s for s in tracks.tracks if s.shown and not (s.stationary or s.lost)]
            places = [grown(state.box, 0.5) for state in moving]
            self._motion.learn(sent.motion, places, sent.at - self._learned_at)
            self._learned_at = sent.at
            found_new = any(state.id not in known for state in moving)
            seen = [state for state in moving if state.seen]
            self._scheduler.learn(sent.framing, seen, sent.novelty, found_new)

    def _start(self, frame: Frame, terms: WatchTerms) -> None:
        longest = max(frame.display_size)
        size = fitted(frame.display_size, longest // math.ceil(longest / TUNED.grey_side))
        width, height = (max(round(side / CELL_PIXELS), 2) * CELL_PIXELS for side in size)
        self._grey_size = (width, height)
        self._motion = MotionDetector(self._grey_size, terms.zones, terms.ignore)
        self._scheduler = Scheduler()
        self._unanswered.clear()
        self._answered, self._repeats_tell = False, True

    def _watch(self, frame: Frame, grey: Pixels, resolution: int, terms: WatchTerms) -> Observation:
        now, motion, objects = frame.captured_at, self._motion, self._follower.objects
        skipped, self._number = frame.number > self._number + 1, frame.number
        motion.see(grey, now, self._resting and skipped and terms.frame_seconds < TUNED.lag_seconds)
        dx, dy = motion.camera_step
        self._camera = self._camera[0] + dx, self._camera[1] + dy
        self._follower.advance(grey, now, motion.camera_step)
        moving = [each for each in objects.values() if each.moves]
        motion.explain(each.swept(2 * TUNED.lag_seconds) for each in moving)
        changed = motion.novelty > 0 or (terms.whole_frames and motion.camera_step != (0, 0))
        is_busy = any(each.state.shown for each in moving)
        self._followed_at = now if is_busy else self._followed_at
        if is_busy or not self._answered or (changed and terms.whole_frames):
            self._active_at = now
        is_occupied = any(each.state.shown for each in objects.values())
        self._resting = now - self._active_at > TUNED.rest_after_seconds[is_occupied]
        # Between frames far apart, what is new would be lost, and so would a camera's motion.
        self._resting &= not any(each.state.hits == 1 for each in moving)
        self._resting &= not any(now - each.panned_at < 1 for each in objects.values())
        shifts = {key: each.shift for key, each in objects.items()} | {CAMERA: self._camera}
        motions = {key: Motion(*shift) for key, shift in shifts.items() if shift != (0, 0)}
        for key, each in objects.items():
            if each.is_astray(now):
                motions[key] = Motion(*each.shift, Sign.ASTRAY)
        return Observation(
            frame.number,
            now,
            (frame.width, frame.height),
            frame.display_size,
            resolution,
            changed=changed,
            active=changed or is_busy,
            motions=motions,
        )

    def _framing(self, frame: Frame, resolution: int, terms: WatchTerms) -> Framing:
        """The plan's scale suits those who have come so far, and must not hide anyone smaller."""
        framing = Framing(frame.display_size, resolution, terms.fixed_size)
        if not (most := terms.search_resolution) or terms.whole_frames:
            return framing
        needed = math.inf
        if frame.captured_at - self._followed_at < TUNED.search_seconds:
            moving = (e.box for e in self._follower.objects.values() if e.moves and e.state.shown)
            needed = TUNED.least_object_pixels * max(map(framing.for_one_pixel, moving), default=0)
        return replace(framing, ceiling=max(round(min(needed, most)), resolution))

    def _choose(self, framing: Framing, observation: Observation, routine: bool) -> Look:
        scheduler, now = self._scheduler, observation.captured_at
        if self._answered and not self._whole_frames:
            objects = self._follower.objects.values()
            return scheduler.regions(framing, now, self._motion, objects, routine)
        if not routine:
            return Look()
        if self._whole_frames:
            return scheduler.whole_frame(framing, now, observation.changed or not self._answered)
        return scheduler.first(framing, now)

    def _send(
        self, frame: Frame, grey: Pixels, observation: Observation, framing: Framing, look: Look
    ) -> None:
        now, motions = frame.captured_at, dict(observation.motions)
        for key, each in self._follower.objects.items():
            box, needed = clipped(each.box), framing.resolution(framing.wanted_for(each.box))
            signs = each.signs(grey)
            if not area(box) or any(
                share_inside(box, region.box) > 0.9
                and framing.resolution(region.wanted) >= TUNED.economy * needed
                for region in look.regions
            ):
                signs, each.checked_at = signs | Sign.CHECKED, now
            motions[key] = Motion(*each.shift, signs | Sign.ASTRAY * each.is_astray(now))
        observation.motions, observation.moving = motions, self._motion.moving()
        observation.urgent = look.novelty > 0
        observation.regions = tuple(
            (region, encode_region(frame.part(region.box, framing.size(region))))
            for region in look.regions
        )
        seen = self._motion.looked(region.box for region in look.regions)
        self._unanswered[frame.number] = _Sent(grey, observation, seen, now, framing, look.novelty)
        if len(self._unanswered) > _MOST_UNANSWERED:
            self._motion.missed(self._unanswered.pop(next(iter(self._unanswered))).motion)
        self._scheduler.looked(now)
