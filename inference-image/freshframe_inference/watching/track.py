"""One object, and what each look teaches of it. Time is an argument.

    TENTATIVE ──► NEW ──► MOVING ◄──► STATIONARY
        ▲ │        │         ▲ │          ▲ │
        │ ▼        │         │ ▼          │ │
      CLUTTER ◄────┘         LOST ◄───────┴─┘

An object is announced once it has travelled, or has stood still with a high score and no
stronger model has spoken against it.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from enum import Enum, auto
from operator import and_
from typing import NamedTuple, Self, cast

from freshframe_inference.imaging.geometry import (
    NO_SIDES,
    Box,
    Shift,
    Sides,
    centre,
    extended,
    iou,
    moved,
)
from freshframe_inference.link.messages import TrackState
from freshframe_inference.link.observation import Motion, Sign
from freshframe_inference.protocol.labels import LIVING, VEHICLES
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.kalman import BoxFilter
from freshframe_inference.watching.tunings import TUNED


class Phase(Enum):
    TENTATIVE = auto()
    """Too faint to be shown so far."""
    CLUTTER = auto()
    """Faint and still, as a sign is. It is kept so that it is not taken for new again."""
    NEW = auto()
    """In results, but not yet in events."""
    MOVING = auto()
    STATIONARY = auto()
    LOST = auto()
    """Out of sight, and remembered in case it comes back."""

    @property
    def is_shown(self) -> bool:
        return self in (Phase.NEW, Phase.MOVING, Phase.STATIONARY)

    @property
    def is_announced(self) -> bool:
        return self in (Phase.MOVING, Phase.STATIONARY, Phase.LOST)

    @property
    def is_still(self) -> bool:
        return self in (Phase.CLUTTER, Phase.STATIONARY)


class Hypothesis(NamedTuple):
    """Where an object may be now, and how unlikely that is beforehand."""

    filter: BoxFilter
    cost: float = 0


class Thresholds(NamedTuple):
    """The user's, for one class."""

    moving: float
    still: float


class Track:
    def __init__(self, key: int, name: str, found: Detection, aspect: float, now: float) -> None:
        self.key, self.id = key, name
        self.state = Phase.TENTATIVE
        self.label, self.score = found.label, found.score
        self.appearance, self.mask = found.appearance, found.mask
        self.existence = found.score
        self.check_seconds = TUNED.check_seconds[0]
        self.shift: Shift = (0, 0)
        """How far the agent has followed it in all."""
        self.is_astray = False
        self.seen_at = self.lost_at = self._checked_at = self._resting_since = now
        self.open_sides = found.open_sides
        """Those that no look has shown yet, as when it is still coming into view."""
        self._filter = BoxFilter.start(found.box, aspect)
        self._shift_when_seen: Shift = (0, 0)
        self._origin = self._resting_place = found.box
        self._travelled = False
        self._clutter_place: Box | None = None
        """Where it last stood without being believed."""
        self._confirmed: bool | None = None
        """By a second opinion."""
        self._waits_until: float | None = None
        self._votes = defaultdict(float, {found.label: found.score})
        self._looks, self._mean_score, self._best_score = 1, found.score, found.score

    @classmethod
    def resumed(cls, told: TrackState, announced: bool, aspect: float, now: float) -> Self:
        track = cls(told.key, told.id, Detection(told.label, told.score, told.box), aspect, now)
        track._filter = BoxFilter.start(told.box, aspect, told.velocity or (0, 0))
        track._looks, track._travelled = told.hits, told.travelled
        track._mean_score = told.score if told.mean_score is None else told.mean_score
        track._votes[told.label] *= told.hits
        track._resting_since = now - told.still_seconds
        track.existence = min(told.score * told.hits, TUNED.most_existence)
        if announced:
            track.state = Phase.STATIONARY if told.stationary else Phase.MOVING
            track.state, track._best_score = Phase.LOST if told.lost else track.state, 1
        elif told.stationary:
            track.state = Phase.CLUTTER
        elif told.shown:
            track.state = Phase.NEW
        return track

    def told(self, shift: Shift, now: float) -> TrackState:
        """What the agent follows, and hands to the next worker."""
        is_lost, is_settled = self.state is Phase.LOST, self.existence >= TUNED.most_existence
        if self.label in LIVING and not self._travelled:  # likely a false alarm, until time tells
            is_settled &= self._stood_seconds > TUNED.longest_occlusion_seconds
        is_settled &= self.seen_at >= (self._waits_until or 0)
        rests = self.state is Phase.CLUTTER or (self.state is Phase.STATIONARY and is_settled)
        return TrackState(
            key=self.key,
            id=self.id,
            label=self.label,
            score=round(self.score, 3),
            mean_score=round(self._mean_score, 3),
            box=self.box_at(shift, now),
            velocity=(0, 0) if self._stands else self._filter.velocity,
            check_seconds=None if rests or (is_lost and not self._stands) else self.check_seconds,
            stationary=self._stands,
            seen=self.seen_at == now,
            lost=is_lost,
            shown=self.state.is_shown or is_lost,
            reported=self.state.is_announced,
            travelled=self._travelled,
            hits=self._looks,
            still_seconds=max(self.seen_at - self._resting_since, 0),
        )

    @property
    def box(self) -> Box:
        """Where it was last found."""
        return self._filter.box

    def box_at(self, shift: Shift, now: float) -> Box:
        """Where the agent has followed it to, grown as it was growing."""
        seconds = 0 if self._stands else min(now - self.seen_at, TUNED.check_seconds[1])
        box = self._filter.box_after(seconds, self._since_seen(shift))
        return extended(box, self.open_sides, self._filter.box) if any(self.open_sides) else box

    def hypotheses(self, motion: Motion, now: float, is_passed: bool = False) -> list[Hypothesis]:
        """`is_passed` says that something else is moving across it."""
        if self._stands:
            if is_passed and self._is_parked:  # or traffic would carry it off
                return [Hypothesis(self._filter.at_rest(is_fixed=True))]
            stays = Hypothesis(self._filter.at_rest())
            if motion.signs & Sign.INTACT:
                return [stays]
            # It is looked at as soon as its pixels change, so it cannot have been going for long.
            off = self._filter.at_rest(TUNED.setting_off_speed).predicted(TUNED.setting_off_seconds)
            return [
                stays,
                Hypothesis(off, TUNED.setting_off_cost * math.log1p(self._stood_seconds)),
            ]
        seconds = max(now - self.seen_at, 0)
        coasting = Hypothesis(self._filter.predicted(seconds), TUNED.flow_failure_cost)
        if self.state is Phase.LOST:
            return [coasting]
        flowed = self._filter.flowed(seconds, self._since_seen((motion.dx, motion.dy)))
        return [Hypothesis(flowed), coasting]

    def is_passed_by(self, found: Detection) -> bool:
        """Someone in front of a parked thing, which is not that thing under a wrong name."""
        is_other = self._is_parked and found.label in LIVING
        return is_other and iou(found.box, self.box) < TUNED.part_inside

    def pan(self, dx: float, dy: float) -> None:
        """The camera has moved, and with it every place that is remembered."""
        self._filter = self._filter.placed(moved(self._filter.box, dx, dy))
        self._origin = moved(self._origin, dx, dy)
        self._resting_place = moved(self._resting_place, dx, dy)
        if self.state is not Phase.LOST:
            self._shift_when_seen = self._shift_when_seen[0] + dx, self._shift_when_seen[1] + dy

    def hit(
        self, found: Detection, prior: BoxFilter, box: Box, shift: Shift, now: float, is_alone: bool
    ) -> None:
        """A detection among others may be of two objects at once, so its colours are not kept."""
        followed_well = iou(self.box_at(shift, now), box) > TUNED.well_followed_iou
        is_routine = followed_well or (not self.state.is_shown and self._looks > 1)
        self._schedule(self.check_seconds * TUNED.check_growth ** (1 if is_routine else -1), now)
        self._filter = prior.corrected(box)
        self.open_sides = cast(Sides, tuple(map(and_, self.open_sides, found.open_sides)))
        self._shift_when_seen, self.seen_at, self.is_astray = shift, now, False
        self.existence = min(max(self.existence, 0) + found.score, TUNED.most_existence)
        least_iou = TUNED.same_object_iou if self._is_parked else TUNED.resting_iou
        if iou(self._resting_place, self._filter.box) < least_iou:
            self._resting_place, self._resting_since = self._filter.box, now
        if found.cut:
            return
        self.mask = found.mask
        if self.appearance is None or found.appearance is None:
            self.appearance = found.appearance
        elif is_alone:
            change = TUNED.appearance_gain * (found.appearance - self.appearance)
            self.appearance = self.appearance + change

    def vote(self, found: Detection, threshold: float) -> None:
        """Of a wanted class. Once it is shown, its label changes only for a far likelier one."""
        self._votes[found.label] += found.score
        factor = TUNED.relabel_factor if self.state.is_shown else 1
        if not self._confirmed and self._votes[found.label] > factor * self._votes[self.label]:
            self.label = found.label
        self.score = found.score if found.score >= threshold else self.score
        self._average(found.score)

    def mistaken(self) -> None:
        """The model takes it for something that is not wanted, as a sign is on a better look."""
        if self._stands and self.label in LIVING:
            self._average(0)

    def overlooked(self, now: float) -> None:
        """The model has not found it, though its pixels are as they were: so it is still there."""
        self._schedule(self.check_seconds * TUNED.check_growth, now)
        self._filter, self.seen_at = self._filter.at_rest(), math.nextafter(now, 0)
        if self.state.is_announced:
            self.existence = TUNED.most_existence
        if self.label in LIVING or not self.state.is_announced:
            self._average(0)

    def miss(self, now: float, is_covered: bool, moves: bool) -> None:
        """Looks in quick succession fail alike, so a miss counts by the time since the last.

        `is_covered` is by another detection, and `moves` is of the pixels where it should be.
        """
        least, most = TUNED.check_seconds
        seconds = min(now - self._checked_at, max(most / 2, self.check_seconds * self._stands))
        patience = least + TUNED.unseen_seconds * (1 - self._mean_score)
        if self.state is Phase.STATIONARY and (is_covered or self._is_parked):
            patience = min(now - self._resting_since, TUNED.longest_occlusion_seconds)
        elif self._stands or (self.state.is_announced if is_covered else moves):
            patience = TUNED.occluded_seconds
        self.existence -= TUNED.most_existence * seconds / patience
        self._filter, self.open_sides = self._filter.without_growth(), NO_SIDES
        self._schedule(
            patience / TUNED.checks_while_missed if self.state.is_shown else self.check_seconds, now
        )

    def hear_opinion(self, label: str | None) -> None:
        """What a stronger model calls it, if that is anything wanted."""
        if not self.state.is_announced:
            self._confirmed, self.label = label is not None, label or self.label
        elif label is None and self._stands and self._travelled:
            self._confirmed = self._travelled = False

    def judge(self, thresholds: Thresholds, moves: bool, consult: Callable[[Self], bool]) -> None:
        """The next state, after it was found or overlooked. `moves` is of its pixels."""
        if self._stands:
            self._settle()
        (x, y), (x0, y0) = centre(self._filter.box), centre(self._origin)
        across, down = self._filter.size
        is_sure = self.existence >= TUNED.announce_existence
        distance = math.hypot((x - x0) / across, (y - y0) / down)
        is_away = distance > TUNED.travel_sizes
        self._travelled |= moves and is_away and is_sure and self._mean_score >= thresholds.moving
        if self._stands and self._is_in_doubt(thresholds):
            self._ask_once(consult)
        is_believed = self._is_believed(thresholds)
        if self._stands and is_believed and self._awaits_opinion(consult):
            self.state = Phase.NEW
        elif self._stands:
            self.state = Phase.STATIONARY if is_believed else Phase.CLUTTER
            self._travelled &= is_believed
            self._clutter_place = None if is_believed else self.box
        elif self._travelled or self.state.is_announced:
            self.state, self._waits_until = Phase.MOVING, None
        else:
            moves |= self.state is Phase.NEW
            moves &= self._looks == 1 or distance > TUNED.travel_sizes / 2
            shows = is_believed or (moves and self._mean_score >= thresholds.moving)
            self.state = Phase.NEW if shows else Phase.TENTATIVE

    def lose(self, key: int, now: float) -> None:
        self.state, self.lost_at = Phase.LOST, now
        self.rekey(key)

    def rekey(self, key: int) -> None:
        """The agent will count its shift from zero."""
        self.key, self.shift, self._shift_when_seen = key, (0, 0), (0, 0)

    def is_leaving(self, now: float) -> bool:
        """Whether by now it should be at the frame's edge or beyond, on its way out."""
        left, top, right, bottom = self._filter.predicted(now - self.seen_at).box
        (dx, dy), (x, y) = self._filter.velocity, centre((left, top, right, bottom))
        is_out = not (0 < x < 1 and 0 < y < 1)
        crosses = (
            (left < 0 > dx) or (top < 0 > dy) or (right > 1 and dx > 0) or (bottom > 1 and dy > 0)
        )
        return not self._stands and (is_out or (crosses and self.existence <= 0))

    @property
    def _stood_seconds(self) -> float:
        return max(self.seen_at - self._resting_since, 0)

    @property
    def _stands(self) -> bool:
        return self._stood_seconds >= TUNED.still_seconds

    @property
    def _is_parked(self) -> bool:
        return self._stands and self.label not in LIVING

    def _settle(self) -> None:
        """Travel counts from rest to rest: a sign's track can follow a passer-by for a step."""
        self._origin = self._resting_place
        if self._clutter_place and iou(self._clutter_place, self.box) > TUNED.resting_iou:
            self.state, self._travelled = Phase.CLUTTER, False

    def _is_believed(self, thresholds: Thresholds) -> bool:
        """Whether it is real even if it stands still. A person who never moves is likely a sign."""
        margin, score = TUNED.still_margin, self._mean_score
        if self._travelled:
            return score >= thresholds.moving - margin
        if self._confirmed is False:
            return False
        if self.label in VEHICLES and self._best_score >= thresholds.still:
            score = (score + self._best_score) / 2 + margin
        elif self.state is Phase.CLUTTER:
            return score >= thresholds.still + margin
        return score >= thresholds.still - margin * self.state.is_announced

    def _awaits_opinion(self, consult: Callable[[Self], bool]) -> bool:
        if self._travelled or self.state.is_announced or self._confirmed is not None:
            return False
        return self.seen_at < self._ask_once(consult)

    def _is_in_doubt(self, thresholds: Thresholds) -> bool:
        """A walker's track can end on a sign, which only the walk then speaks for."""
        is_faint = self._mean_score < thresholds.still - TUNED.still_margin
        return is_faint and self._travelled and self.label in LIVING

    def _ask_once(self, consult: Callable[[Self], bool]) -> float:
        """Returns the time until which an answer may come."""
        if self._waits_until is None:
            self._waits_until = self.seen_at + TUNED.opinion_seconds * consult(self)
        return self._waits_until

    def _since_seen(self, shift: Shift) -> Shift:
        return shift[0] - self._shift_when_seen[0], shift[1] - self._shift_when_seen[1]

    def _average(self, score: float) -> None:
        self._looks += 1
        self._mean_score += (score - self._mean_score) / min(self._looks, TUNED.score_memory)
        self._best_score = max(self._best_score, score)

    def _schedule(self, seconds: float, now: float) -> None:
        least, most = TUNED.check_seconds
        self.check_seconds, self._checked_at = min(max(seconds, least), most), now
