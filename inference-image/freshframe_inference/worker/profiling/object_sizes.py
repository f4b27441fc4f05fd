"""What the sizes of a scene's objects say of each resolution. That costs no probe to know."""

import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.watching.framing import Framing

_SAMPLE_SECONDS = 0.5
_KEPT, _RECENT, _FEWEST = 400, 120, 8
_COVERED = 0.8
"""The rest may be smaller, since what is half hidden or half in view seems so."""
_HALF_FOUND_PIXELS, _HALF_FOUND_RESOLUTION, _STEEPNESS = 10.3, 92, 8
"""A small detector finds half of the objects of this size, and half of any in so small a frame."""


class ObjectSizes:
    def __init__(self) -> None:
        self._needs: deque[float] = deque(maxlen=_KEPT)
        self._one_pixel: deque[float] = deque(maxlen=_RECENT)
        """The resolutions at which each would be one pixel."""
        self._due_at = -math.inf

    def see(self, boxes: Iterable[Box], source: tuple[int, int], now: float) -> None:
        if now < self._due_at:
            return
        framing = Framing(source, max(source))
        for box in boxes:
            self._needs.append(framing.resolution(framing.wanted_for(box)))
            self._one_pixel.append(framing.for_one_pixel(box))
            self._due_at = now + _SAMPLE_SECONDS

    @property
    def needed_resolution(self) -> int | None:
        if len(self._needs) < _FEWEST:
            return None
        return round(sorted(self._needs)[int(_COVERED * len(self._needs))])

    def recalls(self, resolutions: Sequence[int], source: int) -> dict[int, float]:
        """The part of what the source's own pixels show that each would. Empty if too few came."""
        if len(self._one_pixel) < _FEWEST:
            return {}
        sides = np.array([*resolutions, source], float)
        smallness = _HALF_FOUND_PIXELS * np.array(self._one_pixel)[:, None] / sides
        found = (1 / (1 + smallness**_STEEPNESS)).mean(axis=0)
        found /= 1 + (_HALF_FOUND_RESOLUTION / sides) ** _STEEPNESS
        return dict(zip(resolutions, np.minimum(found[:-1] / found[-1], 1).tolist(), strict=True))
