"""The test card that a model is shown as it loads: a stop sign, which COCO's detectors all know.

It gives a detector something to say, so that its answer can be checked before a camera's is.
"""

from functools import lru_cache

import cv2
import numpy as np

from .arrays import Floats, Image, Size

SIGN = "stop sign"
_SKY, _GROUND = (235, 206, 170), (70, 120, 90)
_RED, _WHITE, _STEEL = (35, 25, 200), (245, 245, 245), (110, 110, 110)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_DRAWN_SIDE = 256


def sign_box(size: Size) -> Floats:
    """Its corners in pixels. It stands off the diagonal, so that swapped axes would show."""
    half = min(size) * 0.2
    x, y = size.width * 0.72, size.height * 0.4
    return np.rint(np.array([x - half, y - half, x + half, y + half], np.float32))


@lru_cache(maxsize=4)
def card(size: Size, *, with_sign: bool = True) -> Image:
    image = np.empty((size.height, size.width, 3), np.uint8)
    image[:] = np.linspace(_SKY, _GROUND, size.height)[:, np.newaxis]
    left, top, right, bottom = sign_box(size).astype(int).tolist()
    if with_sign and right > left and bottom > top:
        middle, half_post = (left + right) // 2, (right - left) // 30
        image[bottom:, middle - half_post : middle + half_post + 1] = _STEEL
        behind = image[top:bottom, left:right]
        sign = _drawn_on(np.asarray(cv2.resize(behind, (_DRAWN_SIDE, _DRAWN_SIDE)), np.uint8))
        behind[:] = cv2.resize(sign, (right - left, bottom - top), interpolation=cv2.INTER_AREA)
    return image


def _drawn_on(square: Image) -> Image:
    angles = (np.arange(8) + 0.5) * np.pi / 4
    octagon = np.stack([np.cos(angles), np.sin(angles)], axis=1) / np.cos(np.pi / 8)
    half = _DRAWN_SIDE // 2
    for share, colour in ((1, _WHITE), (0.93, _RED)):
        cv2.fillConvexPoly(square, np.rint(half + half * share * octagon).astype(np.int32), colour)
    (width, height), _ = cv2.getTextSize("STOP", _FONT, 2.6, 10)
    cv2.putText(square, "STOP", (half - width // 2, half + height // 2), _FONT, 2.6, _WHITE, 10)
    return square
