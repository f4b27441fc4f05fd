"""Moves each tracked object's box between looks, by the median optical flow of a few points."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import cast

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import Box, Shift, grown, hull, moved, share_inside
from freshframe_inference.imaging.pictures import Pixels, crop
from freshframe_inference.link.messages import TrackState
from freshframe_inference.link.observation import Motion, Sign
from freshframe_inference.watching.tunings import TUNED

_POINTS = np.array([(x, y) for y in (0.2, 0.35, 0.5, 0.65) for x in (0.4, 0.6)], np.float32)
"""In a box: near its middle, which is the most likely to be the object."""
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05)
_TEMPLATE = (16, 16)


@dataclass(slots=True, eq=False)
class Followed:
    state: TrackState
    box: Box
    checked_at: float
    shift: Shift = (0.0, 0.0)
    velocity: Shift = (0.0, 0.0)
    """Between the last two frames, which is the first guess at the next."""
    residual: float = math.inf
    """By how many levels its pixels usually differ from one frame to the next."""
    flow_failed: bool = False
    followed_at: float = math.inf
    """The last frame in which its flow had not failed."""
    panned_at: float = -math.inf
    template: Pixels | None = None
    """Its pixels, when the model last found it."""

    @property
    def moves(self) -> bool:
        return not self.state.stationary

    def move(self, dx: float, dy: float) -> None:
        self.box, self.shift = moved(self.box, dx, dy), (self.shift[0] + dx, self.shift[1] + dy)

    def swept(self, seconds: float) -> Box:
        """Where its own motion has changed the picture in so long."""
        dx, dy = self.velocity[0] * seconds, self.velocity[1] * seconds
        return grown(hull(self.box, moved(self.box, -dx, -dy)), TUNED.context_part)

    def correlation(self, grey: Pixels) -> float:
        """With its template. It takes no notice of the light."""
        if self.template is None:
            return 0
        match = cv2.matchTemplate(_template(grey, self.box), self.template, cv2.TM_CCOEFF_NORMED)
        return float(match[0, 0])

    def is_astray(self, now: float) -> bool:
        return self.checked_at <= self.followed_at < now - TUNED.astray_seconds and self.flow_failed

    def signs(self, grey: Pixels) -> int:
        is_intact = self.correlation(grey) > TUNED.intact_correlation
        return Sign.INTACT if is_intact else Sign.FLOW_FAILED * self.flow_failed


class Follower:
    def __init__(self) -> None:
        self.objects: dict[int, Followed] = {}
        self._last: tuple[Pixels, float] | None = None

    def advance(self, grey: Pixels, now: float, camera: Shift) -> None:
        """What stands still moves only with the camera, so that no light or traffic can take it."""
        last, self._last = self._last, (grey, now)
        moving = [each for each in self.objects.values() if each.moves]
        if camera != (0, 0):
            for each in self.objects.values():
                each.move(*camera)
                each.panned_at = now
        if last is None or last[0].shape != grey.shape or not moving:
            return
        seconds = now - last[1]
        for each in moving:
            each.followed_at = each.followed_at if each.flow_failed else last[1]
        hidden = [each for each in moving if _is_occluded(each, moving)]
        for each in hidden:
            each.velocity = each.state.velocity or each.velocity
            each.move(each.velocity[0] * seconds, each.velocity[1] * seconds)
        _follow([each for each in moving if each not in hidden], last[0], grey, seconds, camera)

    def correct(
        self, states: Sequence[TrackState], grey: Pixels, motions: Mapping[int, Motion], at: float
    ) -> None:
        """Take the worker's word on an earlier frame, and carry it forward to the present one."""
        known, self.objects, new = self.objects, {}, []
        for state in states:
            if state.lost and not state.check_seconds:
                continue
            if each := known.get(state.key):
                then = motions.get(state.key, Motion(0, 0))
                each.box = moved(state.box, each.shift[0] - then.dx, each.shift[1] - then.dy)
                each.state = state
            else:
                new.append(each := Followed(state, state.box, at))
            if state.seen:
                each.template, each.flow_failed = _template(grey, state.box), False
                each.velocity = state.velocity or each.velocity
            self.objects[state.key] = each
        if self._last and self._last[0] is not grey:
            moving = [each for each in new if each.moves]
            _follow(moving, grey, self._last[0], self._last[1] - at, (0, 0))


def _is_occluded(each: Followed, others: Sequence[Followed]) -> bool:
    """Flow sticks to whatever passes in front, which is what stands lower in the picture."""
    box = each.box
    return each.state.travelled and any(
        other.box[3] > box[3]
        and other.state.shown
        and share_inside(box, other.box) > TUNED.occluded_part
        for other in others
    )


def _template(grey: Pixels, box: Box) -> Pixels:
    return cast(Pixels, cv2.resize(crop(grey, box), _TEMPLATE, interpolation=cv2.INTER_AREA))


def _follow(
    objects: Sequence[Followed], before: Pixels, after: Pixels, seconds: float, camera: Shift
) -> None:
    """Their boxes have been moved with the camera already."""
    if not objects or seconds <= 0:
        return
    scale = np.array(after.shape[::-1], np.float32)
    # [objects, 3, 1, 2]: each box's two corners and its velocity, in pixels.
    rows = np.array([(*each.box, *each.velocity) for each in objects], np.float32)
    rows = rows.reshape(-1, 3, 1, 2) * scale
    points = rows[:, 0] + (rows[:, 1] - rows[:, 0]) * _POINTS - 0.5
    starts = (points - np.multiply(camera, scale, dtype=np.float32)).reshape(-1, 2)
    guesses = (points + rows[:, 2] * seconds).reshape(-1, 2)
    # One call for all, on just the part of the picture that holds them.
    both, reach = np.vstack([starts, guesses]), TUNED.flow_window * 2**TUNED.flow_levels
    corner = np.clip(both.min(axis=0) - reach, 0, scale - 1).round()
    (left, top), (right, bottom) = corner.astype(int), (both.max(axis=0) + reach).astype(int)
    window = np.s_[top : max(bottom, top + 1), left : max(right, left + 1)]
    ends, found, errors = cv2.calcOpticalFlowPyrLK(
        before[window],
        after[window],
        starts - corner,
        guesses - corner,
        winSize=(TUNED.flow_window, TUNED.flow_window),
        maxLevel=TUNED.flow_levels,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    # With so few points, plain lists are quicker than arrays.
    flows = ((ends + corner).reshape(points.shape) - points) / (scale * seconds)
    residuals, goods = (each.reshape(len(objects), -1).tolist() for each in (errors, found))
    rates = flows.transpose(0, 2, 1).tolist()
    for each, (xs, ys), levels, good in zip(objects, rates, residuals, goods, strict=True):
        is_smooth = False
        if any(good):
            x, y, residual = (statistics.median(compress(v, good)) for v in (xs, ys, levels))
            bar = TUNED.flow_residual_factor * each.residual + TUNED.flow_residual_levels
            is_smooth = residual <= bar
            each.velocity = (x, y) if is_smooth else each.velocity
            each.residual = (min(each.residual, 2 * residual) + residual) / 2
        each.move(each.velocity[0] * seconds, each.velocity[1] * seconds)
        each.flow_failed |= not is_smooth and each.correlation(after) < TUNED.gone_correlation
