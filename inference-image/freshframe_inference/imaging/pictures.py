"""The one scaler and JPEG encoder, so that a trial on a probe sees what would be sent."""

from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.uint8]
"""[height, width], or [height, width, 3] in BGR order."""
QUALITY = 80
_DARK_QUALITY = 95
"""The usual quality would wipe out what little contrast a dark picture has."""
_BRIGHT_LEVEL, _LEAST_GAIN, _MOST_GAIN = 160, 1.3, 6

# OpenCV sizes its pool from the host, whatever our CPU share is.
cv2.setNumThreads(1)


def encode_jpeg(image: Pixels, quality: int = QUALITY) -> bytes:
    """The same picture gives the same bytes."""
    return cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()


def encode_region(image: Pixels) -> bytes:
    """As a JPEG that can still be `brightened`."""
    return encode_jpeg(image, _DARK_QUALITY if gain_for(image) > 1 else QUALITY)


def brightened(image: Pixels) -> Pixels:
    """Detectors are trained on daylight, and find far more in a dark picture once it is lifted."""
    gain = gain_for(image)
    return cast(Pixels, cv2.convertScaleAbs(image, alpha=gain)) if gain > 1 else image


def gain_for(image: Pixels) -> float:
    """1 unless it is dark."""
    if max(cv2.mean(image)) > _BRIGHT_LEVEL / 2:
        return 1
    means, deviations = cv2.meanStdDev(image)
    gain = _BRIGHT_LEVEL / (float((means + 3 * deviations).max()) + 1)
    return min(gain, _MOST_GAIN) if gain > _LEAST_GAIN else 1


def resize(image: Pixels, size: tuple[int, int]) -> Pixels:
    """Averages by whole factors, which is quick, and interpolates the rest."""
    across, down = max(image.shape[1] // size[0], 1), max(image.shape[0] // size[1], 1)
    if across > 1 or down > 1:
        averaged = cv2.resize(image, None, fx=1 / across, fy=1 / down, interpolation=cv2.INTER_AREA)
        image = cast(Pixels, averaged)
    return image if image.shape[1::-1] == size else cast(Pixels, cv2.resize(image, size))


def fitted(size: tuple[int, int], long_side: int) -> tuple[int, int]:
    """The same shape, no longer than `long_side`."""
    factor = min(1.0, long_side / max(size))
    return max(1, round(size[0] * factor)), max(1, round(size[1] * factor))


def shrink(image: Pixels, long_side: int) -> Pixels:
    return resize(image, fitted((image.shape[1], image.shape[0]), long_side))


def crop(image: Pixels, box: tuple[float, float, float, float]) -> Pixels:
    """A view of at least one pixel. `box` is corners, in fractions of the picture."""
    height, width = image.shape[:2]
    left = min(max(round(box[0] * width), 0), width - 1)
    top = min(max(round(box[1] * height), 0), height - 1)
    right, bottom = max(round(box[2] * width), left + 1), max(round(box[3] * height), top + 1)
    return image[top:bottom, left:right]
