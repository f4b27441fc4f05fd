"""Privacy masks: the parts of a picture that nobody may see."""

import functools
from dataclasses import dataclass

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.imaging.pictures import Pixels, crop
from freshframe_inference.protocol import Polygon

GREY = 128
"""In BGR and in YUV alike."""
_MARGIN_PIXELS = 3
"""For rounding, and for the colour that a conversion spreads to its neighbours."""


@dataclass(eq=False)
class Masks:
    """Shared by all frames of one camera, so that a new mask also covers those already held."""

    polygons: tuple[Polygon, ...] = ()

    def crop(self, plane: Pixels, box: Box, quarter_turns: int) -> Pixels:
        """A part of a plane that is upright after so many turns. The plane is left as it is."""
        part = crop(plane, box)
        if not (polygons := self.polygons):
            return part
        shown = np.full(part.shape, GREY, np.uint8)
        cv2.copyTo(part, crop(_visible(polygons, plane.shape[:2], quarter_turns), box), shown)
        return shown


@functools.lru_cache(maxsize=4)
def _visible(polygons: tuple[Polygon, ...], shape: tuple[int, int], quarter_turns: int) -> Pixels:
    """[height, width]: 0 where the plane is masked."""
    height, width = shape[::-1] if quarter_turns % 2 else shape
    visible = np.ones((height, width), np.uint8)
    for polygon in polygons:
        corners = np.round(np.array(polygon) * (width, height)).astype(np.int32)
        cv2.fillPoly(visible, [corners], (0,))
        cv2.polylines(visible, [corners], True, (0,), 2 * _MARGIN_PIXELS)
    return np.ascontiguousarray(np.rot90(visible, -quarter_turns))
