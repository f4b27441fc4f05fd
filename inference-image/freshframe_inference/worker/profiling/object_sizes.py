"""What resolution the objects in a stream's results need, which costs no probe to know."""

from collections import deque

from freshframe_inference.protocol import Result
from freshframe_inference.watching.framing import Framing

_SAMPLE_SECONDS = 0.5
_KEPT, _FEWEST = 400, 8
_COVERED = 0.8
"""The rest may be smaller, since what is half hidden or half in view seems so."""


class ObjectSizes:
    def __init__(self) -> None:
        self._needs: deque[float] = deque(maxlen=_KEPT)
        self._due_at = 0.0

    def see(self, result: Result, now: float) -> None:
        """What stands still is left out, or a parked car would outvote all who pass."""
        if now < self._due_at or not result.objects:
            return
        self._due_at, width, height = now + _SAMPLE_SECONDS, result.width, result.height
        framing = Framing((width, height), max(width, height))
        for left, top, right, bottom in (o.box for o in result.objects if not o.stationary):
            box = (left / width, top / height, right / width, bottom / height)
            self._needs.append(framing.resolution(framing.wanted_for(box)))

    @property
    def needed_resolution(self) -> int | None:
        if len(self._needs) < _FEWEST:
            return None
        return round(sorted(self._needs)[int(_COVERED * len(self._needs))])
