"""Whether a camera still shows its scene, judged by the directions of its lasting edges.

Directions outlast a change of light, even to infrared. A part of the picture that still lines up
is enough, so a lorry in front is no fault. Time is an argument.
"""

import itertools
from collections import deque
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.protocol import State

SAMPLE_SIZE = (288, 256)
"""Of the grey picture that it is given, which it averages down to be rid of noise."""
TELL_SECONDS = 15.0
ACCEPT_SECONDS = 24 * 3600.0
"""After so long, a camera that was turned is taken to be meant to look there."""
_CAPTION_ROWS = 32
"""At the top and the bottom, where a camera writes its name and the time over any view."""
_SIZE, _TILES = (96, 64), (4, 4)
_NEAR, _NOISE = (9, 9), 0.4
_MEMORY_SECONDS, _LEAST_SAMPLES = 120.0, 3
_LASTING, _LEAST_TILES = 0.03, 5
_LINED_UP, _ENOUGH_TILES = 0.3, 0.2
_SHAKES = list(itertools.product(range(-4, 5, 2), repeat=2))
_FAINT, _LOST = 0.6, 0.35
"""Detail, as the mean step in grey from one pixel to the next; and as a part of the usual."""

CLEAR = State(ok=True, reason="Clear")
COVERED = State(ok=False, reason="CameraCovered", message="the camera is covered")
MOVED = State(ok=False, reason="CameraMoved", message="the camera has been turned away")
_Field = NDArray[np.float32]


class ViewCheck:
    def __init__(self) -> None:
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.state: State | None = None
        """None until it knows the scene, and while the picture has faded."""
        self._edges: _Field = np.zeros((*_SIZE[::-1], 2), np.float32)
        self._usual_detail, self._samples, self._seen_at = 0.0, 0, 0.0
        self._last_details: deque[float] = deque(maxlen=2)
        self._strange: _Field | None = None
        """The recent mean of the pictures that have not lined up."""
        self._strange_since = 0.0

    @property
    def is_in_doubt(self) -> bool:
        return self._strange is not None or self._samples < _LEAST_SAMPLES

    def see(self, grey: Pixels, now: float, may_turn: bool = False) -> None:
        small = cv2.resize(
            grey[_CAPTION_ROWS:-_CAPTION_ROWS], _SIZE, interpolation=cv2.INTER_AREA
        ).astype(np.float32)
        picture = cast(_Field, cv2.GaussianBlur(small, (0, 0), 1))
        edges, detail = _edges_of(picture)
        lasting = _tile_means(self._edges * self._edges) > _LASTING
        is_known = self._samples >= _LEAST_SAMPLES and lasting.sum() >= _LEAST_TILES
        if not is_known:
            self.state = None
            self._learn(edges, detail, now)
        elif self._lines_up(edges, lasting):
            self.state = CLEAR
            self._learn(edges, detail, now)
        else:
            self._doubt(picture, now, may_turn)
        self._seen_at = now

    def _learn(self, edges: _Field, detail: float, now: float) -> None:
        self._samples += 1
        weight = max(1 / self._samples, min(now - self._seen_at, 5) / _MEMORY_SECONDS)
        self._edges += weight * (edges - self._edges)
        self._usual_detail += weight * (detail - self._usual_detail)
        self._last_details.append(detail)
        self._strange = None

    def _lines_up(self, edges: _Field, lasting: NDArray[np.bool_]) -> bool:
        known = _without_level_lines(self._edges)
        energy = _tile_means(known * known)
        for shift in ((0, 0), *_SHAKES):
            seen = _without_level_lines(np.roll(edges, shift, (0, 1)) if any(shift) else edges)
            likeness = _tile_means(known * seen) / np.sqrt(energy * _tile_means(seen**2) + 1e-9)
            if (likeness[lasting] > _LINED_UP).sum() >= max(_ENOUGH_TILES * lasting.sum(), 2):
                return True
        return False

    def _doubt(self, picture: _Field, now: float, may_turn: bool) -> None:
        if self._strange is None:
            self._strange, self._strange_since = picture, now
        self._strange += (picture - self._strange) / 4
        detail, before = _edges_of(self._strange)[1], max(self._last_details)
        if now - self._strange_since < TELL_SECONDS:
            return
        if before < max(_FAINT, _LOST * self._usual_detail):  # it had faded, as at dusk
            self.state = None
            if detail > max(_FAINT, 2 * before):
                self._start_afresh()
        elif detail < _LOST * min(before, self._usual_detail):
            self.state = COVERED
        elif may_turn or now - self._strange_since > ACCEPT_SECONDS:
            self._start_afresh()
        elif self.state is not COVERED or detail > min(before, self._usual_detail) / 2:
            self.state = MOVED


def _edges_of(picture: _Field) -> tuple[_Field, float]:
    """[height, width, 2]: each edge's doubled angle, up to 1 long; and the picture's detail."""
    fine = picture - cv2.blur(picture, _NEAR)  # a glare, or a lit wall, has a slope and no edges
    across, down = (cv2.Sobel(fine, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    power = across**2 + down**2
    detail = float(np.sqrt(power).mean())
    scale = 1 / (power + cv2.blur(power, _NEAR) / 4 + _NOISE**2)
    return cast(
        _Field, cv2.merge([(across**2 - down**2) * scale, 2 * across * down * scale])
    ), detail


def _tile_means(field: _Field) -> _Field:
    return cast(_Field, cv2.resize(field, _TILES, interpolation=cv2.INTER_AREA).sum(axis=2))


def _without_level_lines(field: _Field) -> _Field:
    """They would line up however far the camera is panned."""
    means = cv2.resize(field, (_TILES[0], _SIZE[1]), interpolation=cv2.INTER_AREA)
    return cast(_Field, field - cv2.resize(means, _SIZE, interpolation=cv2.INTER_NEAREST))
