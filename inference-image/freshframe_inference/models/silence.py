"""Notices a model that has never found anything, though its scene keeps changing."""

import cv2
import numpy as np

from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.protocol import State

from .arrays import Tensor

PATIENCE_SECONDS = 30
_CHANGED_LEVELS, _CHANGED_CELLS = 20, 2
"""Of cells of 8x8 pixels, whose means a sensor's noise hardly moves."""


class Changes:
    """Compares whole frames, once a second."""

    def __init__(self) -> None:
        self.cells: Pixels | None = None
        """A grid over the frame that is 1 where the last two differ."""
        self._earlier: tuple[int, Tensor] | None = None

    def see(self, now: float, jpeg: bytes) -> bool:
        """Returns whether it took this frame."""
        if self._earlier and self._earlier[0] == int(now):
            return False
        grey = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_REDUCED_GRAYSCALE_8)
        if grey is None:
            return False
        earlier, self._earlier, self.cells = self._earlier, (int(now), grey), None
        if earlier and earlier[1].shape == grey.shape:
            self.cells = (cv2.absdiff(grey, earlier[1]) > _CHANGED_LEVELS).view(np.uint8)
        return True


class Silence:
    """A hint, never a fault: a view of swaying trees where nobody comes looks just the same.

    It counts the seconds in which a changed frame was looked at, so that neither a high frame rate
    nor a long still night hastens it. One object ends the doubt for as long as the models stay.
    """

    def __init__(self) -> None:
        self._has_found = False
        self._changing_seconds = 0
        self._last_second: int | None = None
        self._changes = Changes()

    def has_changed(self, now: float, jpeg: bytes) -> bool:
        """For a stream with no change detection. It looks once a second, until there is a find."""
        if self._has_found or not self._changes.see(now, jpeg):
            return False
        cells = self._changes.cells
        return cells is not None and bool(np.count_nonzero(cells) >= _CHANGED_CELLS)

    def observe(self, now: float, *, changed: bool, found: bool) -> None:
        """One inference. `found` is any object at all, before classes and zones are applied."""
        self._has_found |= found
        if changed and int(now) != self._last_second:
            self._last_second = int(now)
            self._changing_seconds += 1

    @property
    def state(self) -> State | None:
        """None while it is too early to say."""
        if self._has_found:
            return State(ok=True, reason="ObjectsFound")
        if self._changing_seconds < PATIENCE_SECONDS:
            return None
        return State(
            ok=False,
            reason="NothingFoundYet",
            message="the scene keeps changing, but the model has found nothing so far. If "
            "something it knows has been in view, try it on a snapshot with `freshframe infer`",
        )
