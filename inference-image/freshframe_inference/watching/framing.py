"""Which regions of a frame the model is shown, and how large. Pure.

A scale is given as a resolution: the long side that the whole frame would have at that scale.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from freshframe_inference.imaging.geometry import WHOLE, Box, Region, hull
from freshframe_inference.watching.tunings import TUNED

_LEAST_SIDE, _STRIDE, _LONGEST_SIDE = 96, 32, 832
"""Of a model's input."""


@dataclass(frozen=True)
class Framing:
    """How one model, under one planned resolution, is shown parts of one camera's frames."""

    frame: tuple[int, int]
    """Width and height in square pixels."""
    ceiling: int
    fixed_size: tuple[int, int] | None = None

    def resolution(self, wanted: float) -> float:
        return min(wanted, self.ceiling, max(self.frame))

    def for_one_pixel(self, box: Box) -> float:
        """The resolution at which an object of this size is one pixel."""
        pixels = (box[2] - box[0]) * self.frame[0] * (box[3] - box[1]) * self.frame[1]
        return max(self.frame) / math.sqrt(max(pixels, 1))

    def wanted_for(self, box: Box) -> float:
        """The resolution at which it is large enough."""
        for_one_pixel = self.for_one_pixel(box)
        cheap = min(for_one_pixel * TUNED.ample_object_pixels, TUNED.near_resolution)
        return max(for_one_pixel * TUNED.object_pixels, cheap, TUNED.least_resolution)

    def around(self, box: Box, wanted: float) -> Region:
        """With the context that a detector needs."""
        width, height = self._whole(wanted)
        longest = max((box[2] - box[0]) * width, (box[3] - box[1]) * height)
        margin = TUNED.context_pixels + TUNED.context_part * longest
        dx, dy = margin / width, margin / height
        padded = (
            max(box[0] - dx, 0),
            max(box[1] - dy, 0),
            min(box[2] + dx, 1),
            min(box[3] + dy, 1),
        )
        return Region(padded, wanted)

    def overview(self) -> Region:
        return Region(WHOLE, TUNED.overview_resolution)

    def size(self, region: Region) -> tuple[int, int]:
        """Of the picture that is sent."""
        width, height = self._extent(region)
        if self.fixed_size:
            factor = min(self.fixed_size[0] / width, self.fixed_size[1] / height, 1)
            width, height = width * factor, height * factor
        return max(round(width), 1), max(round(height), 1)

    def cost(self, region: Region) -> float:
        """In pixels. Infinite if it is too large for one call."""
        width, height = self._extent(region)
        most = self._largest()
        if width > most[0] + 1 or height > most[1] + 1:
            return math.inf
        if self.fixed_size:
            return self.fixed_size[0] * self.fixed_size[1]
        pixels = _rounded(width) * _rounded(height)
        return (
            TUNED.call_pixels + pixels
            if pixels <= TUNED.look_pixels or region.box == WHOLE
            else math.inf
        )

    def plan(self, regions: Iterable[Region]) -> list[Region]:
        """Calls that cover these: merged wherever one is cheaper than two. Earlier ones lead."""
        calls: list[tuple[Region, float]] = []
        for region in (tile for whole in regions for tile in self.tiles(whole)):
            cost, place = self.cost(region), len(calls)
            while merger := self._best_merger(region, cost, calls):
                index, region, cost = merger
                del calls[index]
                place = min(place, index)
            calls.insert(place, (region, cost))
        return [self._filled(self._enlarged(region)) for region, _ in calls]

    def within(self, pixels: float, calls: Sequence[Region]) -> tuple[Self, Sequence[Region]]:
        """The same parts under a lower ceiling, if that is what it takes to cost no more."""
        best, cost = (self, calls), sum(map(self.cost, calls))
        highest = max((self.resolution(call.wanted) for call in calls), default=0)
        for economy in (TUNED.economy, TUNED.economy**2):
            if cost <= pixels or highest <= TUNED.least_resolution:
                break
            lower = replace(self, ceiling=max(round(economy * highest), TUNED.least_resolution))
            fewer = lower.plan(calls)
            if (lower_cost := sum(map(lower.cost, fewer))) < cost:
                best, cost = (lower, fewer), lower_cost
        return best

    def tiles(self, region: Region) -> list[Region]:
        """Itself, or overlapping parts of it that each fit one call."""
        if math.isfinite(self.cost(region)):
            return [region]
        (left, top, right, bottom), whole = region.box, self._whole(region.wanted)
        side = math.isqrt(TUNED.look_pixels) // _STRIDE * _STRIDE
        most = self.fixed_size or (side, side)
        return [
            Region((x0, y0, x1, y1), region.wanted)
            for y0, y1 in _spans(top, bottom, most[1], whole[1])
            for x0, x1 in _spans(left, right, most[0], whole[0])
        ]

    def _best_merger(
        self, region: Region, cost: float, calls: list[tuple[Region, float]]
    ) -> tuple[int, Region, float] | None:
        best, most_saved = None, 0.0
        for index, (other, other_cost) in enumerate(calls):
            low, high = sorted((region.wanted, other.wanted))
            if low < min(TUNED.near_resolution, TUNED.economy * self.resolution(high)):
                continue
            both = Region(hull(region.box, other.box), high)
            together = self.cost(both)
            if (saved := cost + other_cost - together) > most_saved:
                best, most_saved = (index, both, together), saved
        return best

    def _enlarged(self, region: Region) -> Region:
        """A small call costs little more when it is larger, and the model is far surer then."""
        width, height = self._extent(region)
        if self.fixed_size:
            room = min(self.fixed_size[0] / width, self.fixed_size[1] / height)
        else:
            room = math.sqrt(TUNED.call_pixels / (width * height))
        most = TUNED.ample_object_pixels / TUNED.object_pixels
        return Region(region.box, region.wanted * min(max(room, 1), most))

    def _filled(self, region: Region) -> Region:
        """More of the scene in the place of what would be padding."""
        (width, height), whole = self._extent(region), self._whole(region.wanted)
        if self.fixed_size:
            width, height = max(width, self.fixed_size[0]), max(height, self.fixed_size[1])
        else:
            width, height = _rounded(width), _rounded(height)
        left, right = _widened(region.box[0], region.box[2], width / whole[0])
        top, bottom = _widened(region.box[1], region.box[3], height / whole[1])
        return Region((left, top, right, bottom), region.wanted)

    def _largest(self) -> tuple[float, float]:
        if self.fixed_size:
            return self.fixed_size[0] / TUNED.economy, self.fixed_size[1] / TUNED.economy
        return _LONGEST_SIDE, _LONGEST_SIDE

    def _whole(self, wanted: float) -> tuple[float, float]:
        scale = self.resolution(wanted) / max(self.frame)
        return self.frame[0] * scale, self.frame[1] * scale

    def _extent(self, region: Region) -> tuple[float, float]:
        (left, top, right, bottom), (width, height) = region.box, self._whole(region.wanted)
        return (right - left) * width, (bottom - top) * height


def _rounded(pixels: float) -> int:
    return max(math.ceil(pixels / _STRIDE - 0.01) * _STRIDE, _LEAST_SIDE)


def _widened(start: float, end: float, length: float) -> tuple[float, float]:
    length = min(length, 1.0)
    first = min(max((start + end - length) / 2, 0.0), 1 - length)
    return first, min(first + length, 1.0)


def _spans(start: float, end: float, most: float, whole: float) -> list[tuple[float, float]]:
    """Even, overlapping parts of at most `most` pixels, on a side of `whole` pixels."""
    overlap = min(TUNED.tile_overlap_pixels, most / 4) / whole
    count = max(math.ceil((end - start - overlap) / (most / whole - overlap)), 1)
    step = (end - start - overlap) / count
    return [(start + i * step, min(start + (i + 1) * step + overlap, end)) for i in range(count)]
