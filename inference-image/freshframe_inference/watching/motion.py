"""Finds where the picture changes, with nothing to tune. Time is an argument.

A cell has changed when it differs from a moment ago by well more than the picture's typical cell,
twice running. So noise, rain and a change of light raise the bar by themselves. Where looks keep
finding nothing, as on leaves or a clock, change of the same strength comes to be doubted: it is
still looked at, but seldom.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.protocol import Polygon

CELL_PIXELS = 8
LAG_SECONDS = 0.18
"""Frames this far apart are compared, so that slow things show at any frame rate."""
_LEAST_LEVELS = 2
_NOISE_FACTOR = 2.5
_STRIKES_TO_DOUBT = 3
_DOUBT_MARGIN, _FAR_WEAKER = 1.3, 0.25
_DOUBT_HALF_LIFE_SECONDS, _CALM_HALF_LIFE_SECONDS, _FADE_SECONDS = 60.0, 4.0, 2.0
"""Doubt lasts where such change goes on. Elsewhere it was a cloud, or someone unrecognised."""
_CAMERA_CHECK_SECONDS, _CAMERA_REST_SECONDS = 0.3, 1.0
_CAMERA_CHANGED_PART, _CAMERA_MOVED_PART, _CAMERA_MOVED_PIXELS = 0.2, 0.7, 0.2
_SCATTERED_PATCHES = 8
_NEIGHBOURS, _SURROUNDINGS = np.ones((3, 3), np.uint8), np.ones((9, 9), np.uint8)


class Changes(NamedTuple):
    """What has changed and not been looked at since."""

    trusted: bool
    doubted: bool


class ChangeDetector:
    """It takes grey pictures of `size`, whose sides are whole cells."""

    def __init__(
        self, size: tuple[int, int], zones: Sequence[Polygon], ignore: Sequence[Polygon]
    ) -> None:
        shape = (size[1] // CELL_PIXELS, size[0] // CELL_PIXELS)
        self.camera_moves = False
        self.stirred = False
        """Whether the last frame had a change that the next must confirm."""
        self.identical_seconds = 0.0
        """For how long every frame has been the same, bit for bit."""
        self._zones = cv2.dilate(_filled(zones, shape), _NEIGHBOURS) if zones else None
        self._ignored = cv2.erode(_filled(ignore, shape), _NEIGHBOURS) > 0 if ignore else None
        self._earlier: deque[tuple[float, Pixels]] = deque()
        self._last_difference: Pixels | None = None
        self._changed: Pixels | None = None
        """By how many levels each cell has just changed. None if none has."""
        self._unseen: Pixels = np.zeros(shape, np.uint8)
        self._summary = Changes(False, False)
        self._strikes = np.zeros(shape, np.float32)
        self._fruitless = np.zeros(shape, np.float32)
        self._doubt: Pixels = np.zeros(shape, np.uint8)
        self._restless: Pixels = np.zeros(shape, np.uint8)
        """Change since doubts last faded."""
        self._faded_at = self._camera_checked_at = self._camera_moved_at = -np.inf

    @property
    def ready(self) -> bool:
        """Whether it has had enough frames to tell what moves."""
        return self._last_difference is not None

    def see(
        self, grey: Pixels, now: float, explained: Iterable[Box], skipping: bool = False
    ) -> Changes:
        """Take the next frame. Change within `explained` is that of objects being followed.

        `skipping` says that frames were left out, but that none will be while `stirred` is set.
        """
        self._changed = changed = self._compare(_halved(_halved(grey)), now, skipping)
        self.camera_moves = now - self._camera_moved_at < _CAMERA_REST_SECONDS
        if now - self._faded_at > _FADE_SECONDS:
            self._fade(now)
        if changed is not None:
            cv2.max(self._restless, changed, self._restless)
            unexplained = changed.copy()
            for box in explained:
                _cells(unexplained, box)[:] = 0
            cv2.max(self._unseen, unexplained, self._unseen)
            self._summarise()
        return self._summary

    def blobs(self, doubted_too: bool) -> list[Box]:
        """Around each patch of unseen change, the largest first."""
        marked = self._unseen > (0 if doubted_too else self._doubt)
        _, _, stats, _ = cv2.connectedComponentsWithStats(marked.view(np.uint8))
        rows, columns = marked.shape
        return [
            (x / columns, y / rows, (x + width) / columns, (y + height) / rows)
            for x, y, width, height, _ in sorted(stats[1:].tolist(), key=lambda row: -row[4])
        ]

    def moving(self) -> Pixels:
        """1 in each cell where something moves, or has since the last look."""
        if self.camera_moves:
            return np.ones((1, 1), np.uint8)
        changed = self._unseen if self._changed is None else cv2.max(self._unseen, self._changed)
        return cast(Pixels, (changed > self._doubt).view(np.uint8))

    def looked(self, regions: Iterable[Box]) -> Pixels:
        """Takes the change in these regions as seen, and returns it for `learn`."""
        before = self._unseen.copy()
        for box in regions:
            _cells(self._unseen, box)[:] = 0
        self._summarise()
        return before - self._unseen

    def missed(self, seen: Pixels) -> None:
        """What `looked` returned never reached the model."""
        cv2.max(self._unseen, seen, self._unseen)
        self._summarise()

    def learn(self, seen: Pixels, found: Iterable[Box]) -> None:
        """Of the change that a look was for, all but that at the objects found was fruitless."""
        found, fruitless = list(found), seen.copy()
        for box in found:
            _cells(fruitless, box)[:] = 0
            _cells(self._strikes, box)[:] *= 0.5
        if not cv2.hasNonZero(fruitless):
            return
        # Rain and leaves come in many specks, and each time in other cells nearby.
        scattered = cv2.connectedComponents(fruitless)[0] > _SCATTERED_PATCHES
        fruitless = cast(Pixels, cv2.dilate(fruitless, _SURROUNDINGS if scattered else _NEIGHBOURS))
        for box in found:
            _cells(fruitless, box)[:] = 0
        struck = fruitless > 0
        self._strikes += struck
        # Flicker that goes on must not confirm the doubt that one strong change has left.
        self._fruitless[struck & (fruitless < self._fruitless * _FAR_WEAKER)] *= 0.5
        np.minimum(self._strikes, 2 * _STRIKES_TO_DOUBT, out=self._strikes)
        np.maximum(self._fruitless, fruitless, out=self._fruitless)
        self._weigh_doubt()

    def _compare(self, coarse: Pixels, now: float, skipping: bool) -> Pixels | None:
        earlier, self.stirred = self._earlier, False
        while len(earlier) > 1 and now - earlier[1][0] >= LAG_SECONDS:
            earlier.popleft()
        earlier.append((now, coarse))
        if len(earlier) == 1:
            return None
        difference = _halved(cast(Pixels, cv2.absdiff(coarse, earlier[0][1])))
        last, self._last_difference = self._last_difference, difference
        largest = cv2.minMaxLoc(difference)[1]
        same = not largest and np.array_equal(coarse, earlier[-2][1])
        self.identical_seconds = self.identical_seconds + now - earlier[-2][0] if same else 0
        if largest <= _LEAST_LEVELS:
            return None
        sample = difference[::3, ::3].flatten()
        sample.sort()
        if sample[int(len(sample) * (1 - _CAMERA_CHANGED_PART))] > _LEAST_LEVELS:
            self._check_camera(earlier[0][1], coarse, now)
        bar = _LEAST_LEVELS + _NOISE_FACTOR * float(sample[len(sample) // 2])
        if skipping:
            self.stirred = cv2.hasNonZero(
                cv2.subtract(difference, np.maximum(self._doubt, min(int(bar), 255)))
            )
        # From a camera whose frames are further apart than the lag, a thing may show in one alone.
        if last is not None and (skipping or now - earlier[-2][0] < LAG_SECONDS):
            difference = cast(Pixels, cv2.min(difference, cv2.dilate(last, _NEIGHBOURS)))
        changed = cast(Pixels, cv2.threshold(difference, bar, 0, cv2.THRESH_TOZERO)[1])
        if self._ignored is not None:
            changed[self._ignored] = 0
        if self._zones is not None:
            # An object stands in a zone with its feet, so a patch that touches one counts whole.
            count, numbered = cv2.connectedComponents((changed > 0).view(np.uint8))
            patches = np.asarray(numbered, np.intp)
            touching = np.bincount(patches[self._zones > 0], minlength=count) > 0
            changed *= touching[patches]
        return changed if cv2.hasNonZero(changed) else None

    def _check_camera(self, before: Pixels, after: Pixels, now: float) -> None:
        """The camera has moved if nearly every point that can be followed has."""
        if now - self._camera_checked_at < _CAMERA_CHECK_SECONDS:
            return
        self._camera_checked_at = now
        places = (np.mgrid[1:7, 1:5].reshape(2, -1).T / (7, 5) * after.shape[::-1]).astype("f4")
        # Equal brightness, or a passing cloud would look like motion.
        gain = (cv2.mean(after)[0] + 1) / (cv2.mean(before)[0] + 1)
        ends, found, _ = cv2.calcOpticalFlowPyrLK(
            cv2.convertScaleAbs(before, alpha=gain),
            after,
            places,
            places.copy(),
            winSize=(11, 11),
            maxLevel=2,
            minEigThreshold=1e-3,
        )
        distances = np.hypot(*(ends - places)[found.ravel() > 0].T)
        if len(distances) >= 6 and np.mean(distances > _CAMERA_MOVED_PIXELS) >= _CAMERA_MOVED_PART:
            self._camera_moved_at = now

    def _summarise(self) -> None:
        trusted = cv2.hasNonZero(cv2.subtract(self._unseen, self._doubt))
        self._summary = Changes(trusted, trusted or cv2.hasNonZero(self._unseen))

    def _fade(self, now: float) -> None:
        seconds, self._faded_at = now - self._faded_at, now
        kept = np.where(
            cv2.dilate(self._restless, _NEIGHBOURS, iterations=2) > self._fruitless / 2,
            0.5 ** (seconds / _DOUBT_HALF_LIFE_SECONDS),
            0.5 ** (seconds / _CALM_HALF_LIFE_SECONDS),
        )
        self._restless[:] = 0
        self._strikes *= kept
        self._fruitless *= kept
        self._weigh_doubt()

    def _weigh_doubt(self) -> None:
        belief = np.clip((self._strikes - 1) / (_STRIKES_TO_DOUBT - 1), 0, 1)
        self._doubt = cast(
            Pixels, cv2.convertScaleAbs(belief * self._fruitless, alpha=_DOUBT_MARGIN)
        )
        self._summarise()


def _halved(pixels: Pixels) -> Pixels:
    return cast(Pixels, cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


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
