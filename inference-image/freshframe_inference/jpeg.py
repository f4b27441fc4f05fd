"""The one JPEG encoder, so that a variant tried on a probe sees what it would be sent."""

import cv2
import numpy as np
from numpy.typing import NDArray

QUALITY = 80


def encode_jpeg(image_bgr: NDArray[np.uint8], quality: int = QUALITY) -> bytes:
    """The same picture gives the same bytes."""
    return cv2.imencode(".jpg", image_bgr, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()
