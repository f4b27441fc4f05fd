"""Compares frames of two streams of one camera, which share no clock and no numbering. Pure."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from freshframe_inference.camera.frame import Frame
from freshframe_inference.imaging.pictures import resize

Sketch = NDArray[np.float32]
"""[90, 160]: a frame's edges, whatever its size, shape and brightness."""

_SAMPLED, _SIZE, _TILE = (640, 360), (160, 90), 10
_BLUR = (7, 7)
_LEAST_LEVELS = 2.0
"""A tile with weaker edges than this may hold only noise."""
_LEAST_TILES = 12
_ALIKE_CORRELATION, _ALIKE_SHARE = 0.5, 0.5


def sketch(frame: Frame) -> Sketch:
    grey = resize(frame.luma(_SAMPLED), _SIZE).astype(np.float32)
    return np.asarray(grey - cv2.blur(grey, _BLUR), np.float32)


def nearest(wanted: Sketch, among: Sequence[Sketch]) -> int:
    """The index of the one that shows the same moment."""
    return int(np.argmin([cv2.norm(wanted, other, cv2.NORM_L2SQR) for other in among]))


def views_differ(one: Sketch, other: Sketch) -> bool:
    """Whether things are in other places, as after a crop. Stretching moves nothing.

    Tiles vote, so that a clock drawn at another size does not decide. A dark picture has too few.
    """
    ours, theirs = _tiles(one), _tiles(other)
    strengths = ours.std(axis=1), theirs.std(axis=1)
    telling = np.maximum(*strengths) > _LEAST_LEVELS
    alike = (ours * theirs).mean(axis=1) > _ALIKE_CORRELATION * strengths[0] * strengths[1]
    return bool(telling.sum() >= _LEAST_TILES and alike[telling].mean() < _ALIKE_SHARE)


def _tiles(edges: Sketch) -> Sketch:
    """[tiles, pixels]"""
    rows = edges.reshape(_SIZE[1] // _TILE, _TILE, _SIZE[0] // _TILE, _TILE)
    return rows.swapaxes(1, 2).reshape(-1, _TILE**2)
