"""What a model finds in a whole frame at the source's own pixels, which audits are held against.

That would cost many frames' worth on a wide view. But what has not changed since the last probe
still holds what it held, so only the rest is looked at again.
"""

import dataclasses
from collections.abc import Iterable
from typing import cast

import cv2
import numpy as np

from freshframe_inference.imaging.geometry import WHOLE, Box, Region, share_inside
from freshframe_inference.imaging.pictures import Pixels, crop, gain_for, resize, shrink
from freshframe_inference.models import Model, Selector
from freshframe_inference.watching.detections import Detection, detect, distinct
from freshframe_inference.watching.framing import Framing

_GREY_SIDE = 320
_LEAST_LEVELS, _NOISE_FACTOR = 8, 3
_MOVED_PART = 0.2
_PROBES_BETWEEN_WHOLE_LOOKS = 40
_MOST_PATCHES = 40
_LARGE_PIXELS = 110
"""From this side on an object may not fit a tile, so the whole frame is looked at as well."""


class Reference:
    """With `lifts` it brightens what is dark, as looks do."""

    def __init__(self, model: Model, selector: Selector, lifts: bool = False) -> None:
        self.has_found = False
        """Whether it has ever been sure of something that the user wants."""
        self._model, self._selector, self._lifts = model, selector, lifts
        self._seen: Pixels | None = None
        """Each part of the scene as it was when the model last saw it."""
        self._changed: Pixels = np.zeros((1, 1), np.uint8)
        self._detections: list[Detection] = []
        self._probes = 0

    def find(self, image: Pixels) -> list[Detection]:
        grey = cast(Pixels, cv2.cvtColor(shrink(image, _GREY_SIDE), cv2.COLOR_BGR2GRAY))
        size = (image.shape[1], image.shape[0])
        framing = Framing(size, max(size), self._model.fixed_size)
        patches = self._patches(grey)
        kept = [
            d for d in self._detections if not any(share_inside(d.box, p) > 0.2 for p in patches)
        ]
        boxes = [*patches, *(each.box for each in self._detections if each not in kept)]
        regions = framing.plan(framing.around(box, max(size)) for box in boxes)
        tiled = framing.tiles(Region(WHOLE, max(size)))
        if sum(map(framing.cost, regions)) >= sum(map(framing.cost, tiled)):
            regions, kept = tiled, []
        found = [each for region in regions for each in self._detect(image, framing, region)]
        may_be_large = any(each.cut for each in found) or any(
            _longest_side(patch) > _LARGE_PIXELS / max(size) and not self._explains(found, patch)
            for patch in patches
        )
        if len(tiled) > 1 and (regions is tiled or may_be_large):
            found += self._large(image, framing)
        if self._seen is None or self._seen.shape != grey.shape:
            self._seen = grey
        for region in regions:
            crop(self._seen, region.box)[:] = crop(grey, region.box)
        self._detections = distinct([*found, *kept])
        return self.doubting(self._detections)

    def doubting(self, detections: Iterable[Detection]) -> list[Detection]:
        """With what is faint and still, or cut off, just under its threshold.

        It may be a sign or a shadow, so to show it and to leave it out are both right.
        """
        return [
            dataclasses.replace(
                each, score=min(each.score, self._selector.threshold(each.label) - 1e-3)
            )
            if each.cut or not (self.moves(each) or self.is_sure(each))
            else each
            for each in detections
        ]

    def moves(self, detection: Detection) -> bool:
        return bool(crop(self._changed, detection.box).mean() >= _MOVED_PART)

    def is_sure(self, detection: Detection) -> bool:
        return detection.score >= self._selector.still_threshold(detection.label)

    def _explains(self, found: Iterable[Detection], patch: Box) -> bool:
        return any(self.is_sure(each) and share_inside(each.box, patch) > 0.5 for each in found)

    def _patches(self, grey: Pixels) -> list[Box]:
        self._probes += 1
        if self._seen is None or self._seen.shape != grey.shape:
            return [WHOLE]
        difference = cv2.absdiff(grey, self._seen)
        least, noise = _LEAST_LEVELS / gain_for(grey), float(np.median(difference[::4, ::4]))
        self._changed = (difference > least + _NOISE_FACTOR * noise).view(np.uint8)
        # A change of the light or of the view would pass for noise, and hide all that moves.
        if noise > _LEAST_LEVELS or abs(grey.mean() - self._seen.mean()) > least / 2:
            return [WHOLE]
        joined = cv2.dilate(self._changed, np.ones((3, 3), np.uint8))
        stats, (rows, columns) = cv2.connectedComponentsWithStats(joined)[2][1:], grey.shape
        if len(stats) > _MOST_PATCHES or self._probes % _PROBES_BETWEEN_WHOLE_LOOKS == 0:
            return [WHOLE]
        return [
            (x / columns, y / rows, (x + width) / columns, (y + height) / rows)
            for x, y, width, height, _ in stats.tolist()
        ]

    def _detect(self, image: Pixels, framing: Framing, region: Region) -> list[Detection]:
        part = resize(crop(image, region.box), framing.size(region))
        return detect(self._model, region.box, part, self._selector.min_score, lifts=self._lifts)

    def _large(self, image: Pixels, framing: Framing) -> list[Detection]:
        least = _LARGE_PIXELS / max(framing.frame)
        return [
            each
            for each in self._detect(image, framing, framing.overview())
            if _longest_side(each.box) > least
        ]


def _longest_side(box: Box) -> float:
    return max(box[2] - box[0], box[3] - box[1])
