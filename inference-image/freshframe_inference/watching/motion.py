"""Finds where something moves. Time is an argument.

A cell moves when it differs from a moment ago by well more than the picture's typical cell, twice
running, once the camera's own motion is taken out. So noise and a change of light raise the bar by
themselves. Where looks keep finding nothing, as on leaves or a clock, motion of that strength is
learned as clutter: it is still looked at, but seldom.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from freshframe_inference.imaging.geometry import Box, Shift
from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.protocol import Polygon
from freshframe_inference.watching.tunings import TUNED

CELL_PIXELS = 8
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_BLOCKS = (8, 6)
_GRID = ((np.indices(_BLOCKS).reshape(2, -1).T + 0.5) / _BLOCKS).astype(np.float32)
"""The points by which the camera's motion is told."""


class _Past(NamedTuple):
    at: float
    coarse: Pixels
    camera: Shift


class MotionDetector:
    """It takes grey pictures of `size`, whose sides are whole cells."""

    def __init__(
        self, size: tuple[int, int], zones: Sequence[Polygon], ignore: Sequence[Polygon]
    ) -> None:
        shape = (size[1] // CELL_PIXELS, size[0] // CELL_PIXELS)
        self.camera_step: Shift = (0, 0)
        """How far the whole picture moved with the last frame."""
        self.novelty = 0.0
        """By how many levels, over all cells, motion that was not looked at exceeds the clutter."""
        self.has_clutter = False
        """Whether there is any motion that was not looked at."""
        self.is_unconfirmed = False
        """Whether the last frame had motion that the next must confirm."""
        self.identical_seconds = 0.0
        """For how long every frame has been the same, bit for bit."""
        self._zones = cv2.dilate(_filled(zones, shape), _NEIGHBOURS) if zones else None
        self._ignored = cv2.erode(_filled(ignore, shape), _NEIGHBOURS) > 0 if ignore else None
        self._past: deque[_Past] = deque()
        self._last_difference: Pixels | None = None
        self._moving: Pixels | None = None
        """By how many levels each cell has just changed. None if none has."""
        self._unseen: Pixels = np.zeros(shape, np.uint8)
        self._clutter = np.zeros(shape, np.float32)
        self._bars: Pixels = np.zeros(shape, np.uint8)
        self._restless: Pixels = np.zeros(shape, np.uint8)
        """Motion since the clutter last faded."""
        self._faded_at = -np.inf

    @property
    def ready(self) -> bool:
        """Whether it has had enough frames to tell what moves."""
        return self._last_difference is not None

    def see(self, grey: Pixels, now: float, skipping: bool = False) -> None:
        """`skipping` says that frames were left out, but none will be after an unconfirmed one."""
        self._moving = self._within_interest(self._compare(_halved(_halved(grey)), now, skipping))
        if now - self._faded_at > TUNED.calm_half_life_seconds / 2:
            self._fade(now)

    def explain(self, followed: Iterable[Box]) -> None:
        """The last frame's motion is new, except for that of these objects."""
        if self._moving is not None:
            cv2.max(self._restless, self._moving, self._restless)
            self.missed(_without(self._moving, followed))

    def blobs(self, clutter_too: bool) -> list[Box]:
        """Around each patch of unseen motion, the largest first."""
        marked = self._unseen > (0 if clutter_too else self._bars)
        _, _, stats, _ = cv2.connectedComponentsWithStats(marked.view(np.uint8))
        rows, columns = marked.shape
        return [
            (x / columns, y / rows, (x + width) / columns, (y + height) / rows)
            for x, y, width, height, _ in sorted(stats[1:].tolist(), key=lambda row: -row[4])
        ]

    def moving(self) -> Pixels:
        """1 in each cell where something moves, or has since the last look."""
        moving = self._unseen if self._moving is None else cv2.max(self._unseen, self._moving)
        return cast(Pixels, (moving > self._bars).view(np.uint8))

    def looked(self, regions: Iterable[Box]) -> Pixels:
        """Takes the motion in these regions as seen, and returns it for `learn`."""
        before, self._unseen = self._unseen, _without(self._unseen, regions)
        self._summarise()
        return before - self._unseen

    def missed(self, seen: Pixels) -> None:
        """What `looked` returned never reached the model."""
        cv2.max(self._unseen, seen, self._unseen)
        self._summarise()

    def learn(self, seen: Pixels, found: Sequence[Box], seconds: float) -> None:
        """Of so many seconds' motion, all but that at the objects found was clutter."""
        # Rain and leaves come each time in other cells nearby.
        spread = cv2.dilate(
            _without(seen, found), _NEIGHBOURS, iterations=TUNED.clutter_reach_cells
        )
        wanted = TUNED.clutter_margin * _without(cast(Pixels, spread), found)
        most = TUNED.clutter_growth * min(seconds, 1) * (self._clutter + TUNED.clutter_levels)
        self._clutter += np.clip(wanted - self._clutter, 0, most)
        for box in found:
            _cells(self._clutter, box)[:] = 0
        self._set_bars()

    def _compare(self, coarse: Pixels, now: float, skipping: bool) -> Pixels | None:
        past, self.is_unconfirmed, self.camera_step = self._past, False, (0, 0)
        while len(past) > 1 and now - past[1].at >= TUNED.lag_seconds:
            past.popleft()
        if not past:
            past.append(_Past(now, coarse, (0, 0)))
            return None
        oldest, previous = past[0], past[-1]
        difference = _difference(coarse, oldest.coarse)
        is_same = not cv2.hasNonZero(difference) and np.array_equal(coarse, previous.coarse)
        self.identical_seconds = self.identical_seconds + now - previous.at if is_same else 0
        if _spread(difference > TUNED.least_levels) > TUNED.camera_spread:
            self.camera_step = _camera_step(previous.coarse, coarse)
        camera = previous.camera[0] + self.camera_step[0], previous.camera[1] + self.camera_step[1]
        past.append(_Past(now, coarse, camera))
        if camera != oldest.camera:
            steadied = _shifted(oldest.coarse, np.subtract(camera, oldest.camera), coarse)
            difference = cast(Pixels, cv2.min(difference, _difference(coarse, steadied)))
        last, self._last_difference = self._last_difference, difference
        if cv2.minMaxLoc(difference)[1] <= TUNED.least_levels:
            return None
        sample = np.sort(difference[::3, ::3], axis=None)
        bar = TUNED.least_levels + TUNED.noise_factor * float(sample[len(sample) // 2])
        if skipping:
            self.is_unconfirmed = bool((difference > np.maximum(self._bars, bar)).any())
        moving = cast(Pixels, cv2.threshold(difference, bar, 0, cv2.THRESH_TOZERO)[1])
        # From a camera whose frames are further apart than the lag, a thing may show in one alone.
        if last is not None and (skipping or now - previous.at < TUNED.lag_seconds):
            moving = _blobs_touching(moving, cv2.dilate(last, _NEIGHBOURS) > bar)
        return moving

    def _within_interest(self, moving: Pixels | None) -> Pixels | None:
        if moving is None:
            return None
        if self._ignored is not None:
            moving[self._ignored] = 0
        if self._zones is not None:
            # An object stands in a zone with its feet, so a blob that touches one counts whole.
            moving = _blobs_touching(moving, self._zones > 0)
        return moving if cv2.hasNonZero(moving) else None

    def _fade(self, now: float) -> None:
        seconds, self._faded_at = now - self._faded_at, now
        nearby = cv2.dilate(self._restless, _NEIGHBOURS, iterations=TUNED.clutter_reach_cells)
        self._clutter *= np.where(
            nearby > self._clutter / 2,
            0.5 ** (seconds / TUNED.clutter_half_life_seconds),
            0.5 ** (seconds / TUNED.calm_half_life_seconds),
        )
        self._restless[:] = 0
        self._set_bars()

    def _set_bars(self) -> None:
        self._bars = cast(Pixels, cv2.convertScaleAbs(self._clutter))
        self._summarise()

    def _summarise(self) -> None:
        self.novelty = cv2.sumElems(cv2.subtract(self._unseen, self._bars))[0]
        self.has_clutter = cv2.hasNonZero(self._unseen)


def _blobs_touching(moving: Pixels, cells: NDArray[np.bool_]) -> Pixels:
    count, numbered = cv2.connectedComponents((moving > 0).view(np.uint8))
    blobs = np.asarray(numbered, np.intp)
    return moving * (np.bincount(blobs[cells], minlength=count) > 0)[blobs]


def _spread(changed: NDArray[np.bool_]) -> float:
    """The part of the picture's blocks that have a change in them."""
    blocks = cv2.resize(changed.view(np.uint8) * 255, _BLOCKS, interpolation=cv2.INTER_AREA)
    return cv2.countNonZero(blocks) / blocks.size


def _camera_step(before: Pixels, after: Pixels) -> Shift:
    """The shift that most points share, if it explains the picture's detail better than none.

    A beam of light that sweeps across also gives a common flow, but the detail stays where it is.
    """
    scale = np.array(after.shape[::-1], np.float32)
    starts = _GRID * scale
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        before, after, starts, starts.copy(), winSize=(11, 11), maxLevel=2, minEigThreshold=1e-3
    )
    if not len(flows := (ends - starts)[found.ravel() > 0]):
        return 0, 0
    step = np.median(flows, axis=0)
    if np.mean(np.hypot(*(flows - step).T) < np.hypot(*step) / 2) < TUNED.camera_agreement:
        return 0, 0
    was, now = (cv2.Laplacian(each, cv2.CV_32F).ravel() for each in (before, after))
    steadied = cv2.Laplacian(_shifted(before, step / scale, before), cv2.CV_32F).ravel()
    if steadied @ now * np.linalg.norm(was) <= was @ now * np.linalg.norm(steadied):
        return 0, 0
    dx, dy = (step / scale).tolist()
    return dx, dy


def _shifted(pixels: Pixels, shift: NDArray[np.floating], fill: Pixels) -> Pixels:
    """What comes in at the edge is taken from `fill`."""
    size = pixels.shape[1], pixels.shape[0]
    matrix = np.column_stack([np.eye(2), shift * size])
    moved = cv2.warpAffine(pixels, matrix, size, fill.copy(), borderMode=cv2.BORDER_TRANSPARENT)
    return cast(Pixels, moved)


def _difference(coarse: Pixels, earlier: Pixels) -> Pixels:
    return _halved(cast(Pixels, cv2.absdiff(coarse, earlier)))


def _halved(pixels: Pixels) -> Pixels:
    return cast(Pixels, cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


def _without(grid: Pixels, boxes: Iterable[Box]) -> Pixels:
    grid = grid.copy()
    for box in boxes:
        _cells(grid, box)[:] = 0
    return grid


def _cells(grid: NDArray[Any], box: Box) -> NDArray[Any]:
    """A view of every cell that the box touches."""
    rows, columns = grid.shape
    return grid[
        max(int(box[1] * rows + 0.01), 0) : max(int(box[3] * rows + 0.99), 0),
        max(int(box[0] * columns + 0.01), 0) : max(int(box[2] * columns + 0.99), 0),
    ]


def _filled(polygons: Sequence[Polygon], shape: tuple[int, int]) -> Pixels:
    grid = np.zeros(shape, np.uint8)
    for polygon in polygons:
        cv2.fillPoly(grid, [np.rint(np.array(polygon) * shape[::-1] - 0.5).astype(np.int32)], 1)
    return grid
