"""Cuts each object's best picture from the source's own pixels, in a frame that the model saw."""

import math
from collections import deque
from collections.abc import Iterator

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import Box, area, centre
from freshframe_inference.imaging.pictures import encode_jpeg, fitted
from freshframe_inference.link.messages import Tracks, TrackState
from freshframe_inference.link.object_pictures import Picture, PictureStore

LONGEST_SIDE = 480
_LEAST_SIDE, _CONTEXT = 160, 1.4
_BETTER = 1.25
"""A picture is replaced only by one so much better, which keeps them few."""
_EDGE, _AT_EDGE = 0.01, 0.5
_MOST_AT_ONCE = 8
_SPARE_LEVEL = 0.4
"""How full the bandwidth's bucket must be for any but an object's first picture."""


class BestPictures:
    def __init__(self) -> None:
        self._store = PictureStore()
        self._looks: deque[Frame] = deque(maxlen=2)
        self._merits: dict[str, float] = {}

    def looked(self, frame: Frame) -> None:
        self._looks.append(frame)

    def take(self, answer: Tracks, level: float) -> Iterator[Picture]:
        """Those that this answer to a look calls for, and a bucket so full can pay for."""
        frame = next((frame for frame in self._looks if frame.number == answer.frame), None)
        self._merits = {state.id: self._merits.get(state.id, 0) for state in answer.tracks}
        if frame is None or level <= 0:
            return
        self._looks.remove(frame)
        due = [
            state
            for state in answer.tracks
            if state.seen and state.shown and merit(state) > _BETTER * self._merits[state.id]
            if level > _SPARE_LEVEL or not self._merits[state.id]
        ]
        for state in sorted(due, key=lambda state: self._merits[state.id])[:_MOST_AT_ONCE]:
            self._merits[state.id] = merit(state)
            picture = Picture(state.id, self._store.revision(state.id) + 1, cut(frame, state.box))
            self._store.put(picture)
            yield picture

    def recall(self, wanted: deque[str], level: float) -> Iterator[Picture]:
        """The next that a new worker has asked for, if there is bandwidth to spare."""
        if wanted and level > _SPARE_LEVEL:
            object_id = wanted.popleft()
            yield self._store.get(object_id) or Picture(object_id, 0, b"")

    def forget(self) -> None:
        self._store.clear()
        self._looks.clear()
        self._merits.clear()


def merit(state: TrackState) -> float:
    """Surer, larger and whole is better."""
    left, top, right, bottom = state.box
    at_edge = min(left, top, 1 - right, 1 - bottom) < _EDGE
    return state.score * math.sqrt(max(area(state.box), 0)) * (_AT_EDGE if at_edge else 1)


def cut(frame: Frame, box: Box) -> bytes:
    """A square around the object, as far as the frame allows. It is never enlarged."""
    (width, height), (x, y) = frame.display_size, centre(box)
    side = max(_CONTEXT * max((box[2] - box[0]) * width, (box[3] - box[1]) * height), _LEAST_SIDE)
    across, down = min(round(side), width), min(round(side), height)
    left = min(max(round(x * width - across / 2), 0), width - across)
    top = min(max(round(y * height - down / 2), 0), height - down)
    part = (left / width, top / height, (left + across) / width, (top + down) / height)
    return encode_jpeg(frame.part(part, fitted((across, down), LONGEST_SIDE)))
