"""Smooth shapes, drawn in metres."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.uint8]
Colour = tuple[int, ...]
"""Blue, green and red."""
Point = tuple[float, float]

OVERSAMPLING = 3


def colours(*codes: int) -> tuple[Colour, ...]:
    """From 0xRRGGBB."""
    return tuple(tuple(code.to_bytes(3, "little")) for code in codes)


def shade(colour: Colour, factor: float) -> Colour:
    return tuple(min(255, round(channel * factor)) for channel in colour)


@dataclass(frozen=True)
class Sprite:
    paint: Image
    """[H, W, 3], already multiplied by its opacity."""
    transparency: Image
    """[H, W, 3]"""
    box: tuple[int, int, int, int]
    """The corners of the figure, without its shadow."""

    def draw(self, image: Image, left: int, top: int) -> None:
        height, width = self.paint.shape[:2]
        x0, y0 = max(left, 0), max(top, 0)
        x1, y1 = min(left + width, image.shape[1]), min(top + height, image.shape[0])
        if x0 < x1 and y0 < y1:
            region, part = image[y0:y1, x0:x1], np.s_[y0 - top : y1 - top, x0 - left : x1 - left]
            behind = cv2.multiply(region, self.transparency[part], scale=1 / 255)
            region[:] = cv2.add(behind, self.paint[part])


class Canvas:
    """(0, 0) is at the pixel `origin`; x runs right and y up, by `scale` pixels a metre."""

    def __init__(self, width: int, height: int, origin: Point, scale: float) -> None:
        self.origin, self.scale = origin, scale
        self._size = (width, height)
        self._pixels = np.zeros((height * OVERSAMPLING, width * OVERSAMPLING, 4), np.uint8)

    def polygon(self, corners: Sequence[Point], colour: Colour) -> None:
        points = np.array([self._pixel(corner) for corner in corners], np.int32)
        cv2.fillPoly(self._pixels, [points], (*colour, 255))

    def rectangle(self, x: float, y: float, width: float, height: float, colour: Colour) -> None:
        corners = self._pixel((x, y)), self._pixel((x + width, y + height))
        cv2.rectangle(self._pixels, *corners, (*colour, 255), cv2.FILLED)

    def ellipse(self, centre: Point, radii: Point, colour: Colour, opacity: int = 255) -> None:
        axes = self._length(radii[0]), self._length(radii[1])
        paint = (*colour, opacity)
        cv2.ellipse(self._pixels, self._pixel(centre), axes, 0, 0, 360, paint, cv2.FILLED)

    def disc(self, centre: Point, radius: float, colour: Colour) -> None:
        self.ellipse(centre, (radius, radius), colour)

    def line(self, points: Sequence[Point], thickness: float, colour: Colour) -> None:
        pixels = np.array([self._pixel(point) for point in points], np.int32)
        cv2.polylines(self._pixels, [pixels], False, (*colour, 255), self._length(thickness))

    def image(self) -> Image:
        return np.ascontiguousarray(self._shrunk()[..., :3])

    def sprite(self, mirrored: bool) -> Sprite:
        pixels = self._shrunk()[:, :: -1 if mirrored else 1]
        x, y, width, height = cv2.boundingRect((pixels[..., 3] > 127).astype(np.uint8))
        transparency = np.repeat(~pixels[..., 3:], 3, axis=2)
        return Sprite(pixels[..., :3].copy(), transparency, (x, y, x + width, y + height))

    def _shrunk(self) -> Image:
        shrunk = cv2.resize(self._pixels, self._size, interpolation=cv2.INTER_AREA)
        return np.asarray(shrunk, np.uint8)

    def _pixel(self, point: Point) -> tuple[int, int]:
        x, y = self.origin[0] + point[0] * self.scale, self.origin[1] - point[1] * self.scale
        return round(x * OVERSAMPLING), round(y * OVERSAMPLING)

    def _length(self, metres: float) -> int:
        return max(1, round(metres * self.scale * OVERSAMPLING))
