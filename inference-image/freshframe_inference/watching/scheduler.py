"""Decides when and where the model looks, within what the shares allow. Time is an argument."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import NamedTuple

from freshframe_inference.imaging.geometry import WHOLE, Box, Region, nudged_inside, shared_area
from freshframe_inference.link.messages import TrackState
from freshframe_inference.link.observation import MAX_REGIONS
from freshframe_inference.watching.flow import Followed
from freshframe_inference.watching.framing import Framing
from freshframe_inference.watching.motion import MotionDetector
from freshframe_inference.watching.tunings import TUNED


class Allowance(NamedTuple):
    """The kinds of look that the shares can pay for now."""

    routine: bool
    urgent: bool
    pixels: float = math.inf
    """A larger look would leave nothing for the next, for seconds."""


class Look(NamedTuple):
    regions: Sequence[Region] = ()
    novelty: float = 0
    """Of the motion that it is for. 0 for a routine check."""


class Scheduler:
    """For one view. It starts with a survey, which finds what is there and never moves."""

    def __init__(self) -> None:
        self._survey: deque[Region] = deque()
        self._surveys = 0
        self._looked_at = self._found_at = self._survey_due_at = self._clutter_due_at = -math.inf
        self._fruitless_novelty = 0.0
        """Looks at so much motion have lately found nothing new, so less than that can wait."""
        self._usual_resolution = float(TUNED.overview_resolution)
        """That which the scene's objects need, and so the best guess for a patch of motion."""
        self._scales_seen = 0

    def whole_frame(self, framing: Framing, now: float, is_needed: bool) -> Look:
        if not (is_needed or now >= self._survey_due_at):
            return Look()
        self._survey_due_at = now + TUNED.survey_seconds[1]
        return Look([Region(WHOLE, framing.ceiling)])

    def first(self, framing: Framing, now: float) -> Look:
        """For a worker that has yet to answer."""
        self._found_at = now
        return Look([framing.overview() if self._surveys else self._next_of_survey(framing, now)])

    def regions(
        self,
        framing: Framing,
        now: float,
        motion: MotionDetector,
        objects: Collection[Followed],
        routine: bool,
    ) -> Look:
        rested = now - self._looked_at
        if rested > TUNED.calm_half_life_seconds / 2:
            self._fruitless_novelty = 0
        overdue = [each for each in objects if _progress(each, now) >= 1]
        is_urgent = motion.novelty > 0 and rested >= self._patience(motion.novelty, now)
        # Until a second look gives an object its speed, it is lost the more easily the later.
        is_due = any(routine or each.state.hits == 1 for each in overdue)
        clutter = routine and motion.has_clutter and now >= self._clutter_due_at
        if not (is_urgent or is_due or clutter):
            is_idle = routine and now >= self._survey_due_at
            return Look([self._next_of_survey(framing, now)] if is_idle else [])

        checks = [each for each in objects if _progress(each, now) >= TUNED.early_check]
        wanted = [_around(framing, each) for each in sorted(checks, key=lambda e: e.checked_at)]
        for blob in motion.blobs(clutter_too=clutter)[:MAX_REGIONS]:
            wanted += (framing.around(blob, each) for each in self._scales(framing, blob, checks))
            touched = (e for e in objects if not e.moves and shared_area(e.box, blob))
            wanted += (_around(framing, each) for each in touched)
        if routine and now >= self._survey_due_at + TUNED.survey_seconds[1]:
            wanted.insert(0, self._next_of_survey(framing, now))
        regions, pixels = [], 0.0
        for region in framing.plan(wanted)[:MAX_REGIONS]:
            if pixels < TUNED.look_pixels:  # so that it is soon over; the rest waits for the next
                regions.append(region)
                pixels += framing.cost(region)
        if clutter:
            self._clutter_due_at = now + TUNED.clutter_look_seconds
        return Look(regions, motion.novelty * is_urgent)

    def looked(self, now: float) -> None:
        self._looked_at = now

    def learn(
        self, framing: Framing, seen: Sequence[TrackState], novelty: float, found_new: bool
    ) -> None:
        self._found_at = self._looked_at if found_new else self._found_at
        if novelty:
            bar = 0 if found_new else TUNED.surprise_factor * novelty
            self._fruitless_novelty += TUNED.surprise_gain * (bar - self._fruitless_novelty)
        if needs := [framing.wanted_for(state.box) for state in seen]:
            self._scales_seen = min(self._scales_seen + 1, round(TUNED.scale_memory))
            need = sum(needs) / len(needs)
            self._usual_resolution += (need - self._usual_resolution) / self._scales_seen

    def _patience(self, novelty: float, now: float) -> float:
        """The best time between inspections goes by the root of the time between arrivals."""
        least, most = TUNED.new_motion_seconds
        if novelty > self._fruitless_novelty:
            return least
        return min(least * math.sqrt(1 + (now - self._found_at) / TUNED.arrival_seconds), most)

    def _scales(self, framing: Framing, blob: Box, others: Sequence[Followed]) -> list[float]:
        """A blob may be one thing, several, or a part of one."""
        own, usual = framing.wanted_for(blob), self._usual_resolution
        if others:
            return [usual]
        return [usual, own] if own < min(TUNED.near_resolution, usual / 2) else [max(own, usual)]

    def _next_of_survey(self, framing: Framing, now: float) -> Region:
        if not self._survey:
            self._surveys += 1
            self._survey.append(framing.overview())
            if max(framing.frame) >= TUNED.survey_resolution <= 2 * framing.ceiling - 1:
                self._survey += framing.tiles(Region(WHOLE, TUNED.survey_resolution))
        region = self._survey.popleft()
        is_later = self._surveys > 1 or not self._survey
        self._survey_due_at = now + TUNED.survey_seconds[is_later]
        return region


def _around(framing: Framing, each: Followed) -> Region:
    return framing.around(nudged_inside(each.box), framing.wanted_for(each.box))


def _progress(each: Followed, now: float) -> float:
    """1 when it is time for its check."""
    has_drifted = each.panned_at > each.checked_at  # the camera's motion is only estimated
    seconds = each.state.check_seconds or (TUNED.check_seconds[1] if has_drifted else math.inf)
    if each.flow_failed and each.state.shown and each.state.seen:
        return 1
    return (now - each.checked_at) / seconds
