"""The parts of the frame that the user cares about: inside a zone, and outside the ignored ones."""

from functools import lru_cache
from itertools import compress

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.protocol import Interest, Polygon, Task

from .arrays import Flags, Floats, Size
from .findings import Findings
from .masks import bounding_boxes, fill, grid_of


class Zones:
    """An object is where its box's bottom centre is. A semantic class is where its pixels are."""

    def __init__(self, interest: Interest) -> None:
        self._zones = interest.zones
        self._ignored = interest.ignore

    def restrict(self, findings: Findings) -> Findings:
        if not (self._zones or self._ignored):
            return findings
        zones = tuple(self._zones.values())
        if findings.task is Task.SEMANTIC_SEGMENTATION and findings.masks is not None:
            masks = findings.masks & _watched(zones, self._ignored, grid_of(findings.masks))
            boxes = bounding_boxes(masks)
            clipped = Findings(findings.task, findings.labels, findings.scores, boxes, masks)
            return clipped.take(boxes[:, 2] > boxes[:, 0])
        kept = ~_standing_in(self._ignored, findings.boxes).any(axis=1)
        if zones:
            kept &= _standing_in(zones, findings.boxes).any(axis=1)
        return findings.take(np.flatnonzero(kept))

    def place(self, box: Box) -> tuple[bool, tuple[str, ...] | None]:
        """Whether one object is where the user cares, and its zones if any is defined."""
        if not (self._zones or self._ignored):
            return True, None
        inside = _standing_in((*self._zones.values(), *self._ignored), np.array([box]))[0].tolist()
        zones = tuple(compress(self._zones, inside)) if self._zones else None
        return zones != () and not any(inside[len(self._zones) :]), zones

    def zones_of(self, findings: Findings) -> list[tuple[str, ...] | None]:
        """Each row's zones, or None for each if no zone is defined."""
        if not self._zones:
            return [None] * len(findings)
        zones = tuple(self._zones.values())
        if findings.task is Task.SEMANTIC_SEGMENTATION and findings.masks is not None:
            areas = [_watched((zone,), (), grid_of(findings.masks)) for zone in zones]
            inside = [[(mask & area).any() for area in areas] for mask in findings.masks]
        else:
            inside = _standing_in(zones, findings.boxes).tolist()
        return [tuple(compress(self._zones, row)) for row in inside]


def _standing_in(polygons: tuple[Polygon, ...], boxes: Floats) -> Flags:
    """[boxes, polygons]. The edge is inside, since a box cut off by the frame stands on it."""
    feet = [((left + right) / 2, bottom) for left, _, right, bottom in boxes.tolist()]
    inside = np.zeros((len(feet), len(polygons)), np.bool_)
    for column, polygon in enumerate(polygons):
        outline = np.array(polygon, np.float32)
        inside[:, column] = [cv2.pointPolygonTest(outline, foot, False) >= 0 for foot in feet]
    return inside


@lru_cache(maxsize=32)
def _watched(zones: tuple[Polygon, ...], ignored: tuple[Polygon, ...], grid: Size) -> Flags:
    watched = ~fill(ignored, grid)
    return watched & fill(zones, grid) if zones else watched
