"""Moves each tracked object's box as its pixels move, by the median of a few points' flow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import cast

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import Box, Shift, grown, moved, share_inside
from freshframe_inference.imaging.pictures import Pixels, crop
from freshframe_inference.link.messages import TrackState
from freshframe_inference.link.observation import Motion, Sign

_POINTS = np.array([(x, y) for y in (0.2, 0.35, 0.5, 0.65) for x in (0.4, 0.6)], np.float32)
"""In a box: near its middle, which is the most likely to be the object."""
_WINDOW, _LEVELS, _MARGIN_PIXELS = (7, 7), 2, 24
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.05)
_ASTRAY_FACTOR, _ASTRAY_LEVELS = 2.0, 5.0
_STEPS_REMEMBERED, _HIDDEN_PART = 4, 0.55
_THUMBNAIL = (16, 16)
_INTACT_CORRELATION, _GONE_CORRELATION = 0.8, 0.3


@dataclass(slots=True, eq=False)
class Followed:
    state: TrackState
    box: Box
    checked_at: float
    shift: Shift = (0.0, 0.0)
    step: Shift = (0.0, 0.0)
    """Its last move for each frame, which is the first guess at its next."""
    pace: Shift = (0.0, 0.0)
    """The mean of its last several steps."""
    steps: int = 0
    residual: float = math.inf
    """By how many levels its pixels usually differ from one frame to the next."""
    astray: bool = False
    thumbnail: Pixels | None = None
    """Of its box, when the model last found it."""

    @property
    def moves(self) -> bool:
        return not self.state.stationary

    def move(self, frames: int) -> None:
        dx, dy = self.step[0] * frames, self.step[1] * frames
        self.box, self.shift = moved(self.box, dx, dy), (self.shift[0] + dx, self.shift[1] + dy)

    def swept(self) -> Box:
        """Where its own motion changes the picture."""
        (left, top, right, bottom), dx, dy = self.box, -3 * self.step[0], -3 * self.step[1]
        left, right = (left + dx, right) if dx < 0 else (left, right + dx)
        top, bottom = (top + dy, bottom) if dy < 0 else (top, bottom + dy)
        return grown((left, top, right, bottom), 0.2)

    def signs(self, grey: Pixels) -> int:
        """By correlation with its thumbnail, which takes no notice of the light."""
        if self.thumbnail is None:
            return Sign.ASTRAY if self.astray else 0
        match = cv2.matchTemplate(_thumbnail(grey, self.box), self.thumbnail, cv2.TM_CCOEFF_NORMED)
        if match[0, 0] > _INTACT_CORRELATION:
            return Sign.INTACT
        return Sign.ASTRAY if self.astray or match[0, 0] < _GONE_CORRELATION else 0


class Follower:
    def __init__(self) -> None:
        self.objects: dict[int, Followed] = {}
        self._grey: Pixels | None = None

    def forget_picture(self) -> None:
        """The next cannot be compared with the last."""
        self._grey = None

    def advance(self, grey: Pixels, camera_moves: bool, frames: int = 1) -> None:
        """`grey` is so many frames on. What stands still is left, so that no light can move it."""
        earlier, self._grey = self._grey, grey
        moving = [each for each in self.objects.values() if each.moves or camera_moves]
        if earlier is not None and moving:
            hidden = [each for each in moving if _is_hidden(each, moving)]
            for each in hidden:
                each.step = each.pace
                each.move(frames)
            if seen := [each for each in moving if each not in hidden]:
                _follow(seen, earlier, grey, frames)

    def correct(
        self, states: Sequence[TrackState], grey: Pixels, motions: Mapping[int, Motion], at: float
    ) -> None:
        """Take the worker's word on an earlier frame, and carry it forward to the present one."""
        known, self.objects, new = self.objects, {}, []
        for state in states:
            if state.lost:
                continue
            if each := known.get(state.key):
                then = motions.get(state.key, Motion(0, 0))
                each.box = moved(state.box, each.shift[0] - then.dx, each.shift[1] - then.dy)
                each.state = state
            else:
                new.append(each := Followed(state, state.box, at))
            if state.seen:
                each.thumbnail = _thumbnail(grey, state.box)
            self.objects[state.key] = each
        if new and self._grey is not None and self._grey is not grey:
            _follow(new, grey, self._grey)
            for each in new:
                each.step, each.steps, each.residual, each.astray = (0, 0), 0, math.inf, False


def _is_hidden(each: Followed, others: Sequence[Followed]) -> bool:
    """Flow sticks to whatever passes in front, which is what stands lower in the picture."""
    box = each.box
    return each.steps >= _STEPS_REMEMBERED and any(
        other.box[3] > box[3] and other.state.shown and share_inside(box, other.box) > _HIDDEN_PART
        for other in others
    )


def _thumbnail(grey: Pixels, box: Box) -> Pixels:
    return cast(Pixels, cv2.resize(crop(grey, box), _THUMBNAIL, interpolation=cv2.INTER_AREA))


def _follow(objects: Sequence[Followed], before: Pixels, after: Pixels, frames: int = 1) -> None:
    """One call for all, on just the part of the picture that holds them."""
    height, width = after.shape
    boxes = [each.box for each in objects]
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    left = min(max(int(min(lefts) * width) - _MARGIN_PIXELS, 0), width - 1)
    top = min(max(int(min(tops) * height) - _MARGIN_PIXELS, 0), height - 1)
    right = max(int(max(rights) * width) + _MARGIN_PIXELS, left + 1)
    bottom = max(int(max(bottoms) * height) + _MARGIN_PIXELS, top + 1)
    # [objects, 3, 1, 2]: each box's corner, size and last step, in pixels.
    shapes = np.array(
        [
            (
                box[0] * width - left - 0.5,
                box[1] * height - top - 0.5,
                (box[2] - box[0]) * width,
                (box[3] - box[1]) * height,
                each.step[0] * frames * width,
                each.step[1] * frames * height,
            )
            for each, box in zip(objects, boxes, strict=True)
        ],
        np.float32,
    ).reshape(-1, 3, 1, 2)
    starts = shapes[:, 0] + shapes[:, 1] * _POINTS
    ends, found, errors = cv2.calcOpticalFlowPyrLK(
        before[top:bottom, left:right],
        after[top:bottom, left:right],
        starts.reshape(-1, 2),
        (starts + shapes[:, 2]).reshape(-1, 2),
        winSize=_WINDOW,
        maxLevel=_LEVELS,
        criteria=_STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    # With so few points, plain lists are quicker than arrays.
    flows = (ends.reshape(starts.shape) - starts).transpose(0, 2, 1).tolist()
    residuals, goods = (each.reshape(len(objects), -1).tolist() for each in (errors, found))
    for each, (dxs, dys), levels, good in zip(objects, flows, residuals, goods, strict=True):
        if sum(good) >= 3:
            residual = _median(levels, good)
            if residual <= _ASTRAY_FACTOR * each.residual + _ASTRAY_LEVELS:
                each.step = (
                    _median(dxs, good) / width / frames,
                    _median(dys, good) / height / frames,
                )
            else:
                each.astray = True
            known = math.isfinite(each.residual)
            each.residual = 0.7 * each.residual + 0.3 * residual if known else residual
        each.move(frames)
        each.steps += 1
        (x, y), gain = each.pace, 1 / min(each.steps, _STEPS_REMEMBERED)
        each.pace = (x + gain * (each.step[0] - x), y + gain * (each.step[1] - y))


def _median(values: list[float], good: list[float]) -> float:
    kept = sorted(compress(values, good))
    return (kept[(len(kept) - 1) // 2] + kept[len(kept) // 2]) / 2
