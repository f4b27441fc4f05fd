"""What a `demo://` URL shows in each frame."""

import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

import av

from freshframe_inference.camera.demo.scene import Street, TrueObject
from freshframe_inference.camera.demo.view import VIEWS
from freshframe_inference.protocol.address import demo_scene

FRAME_RATE = 10
# Each scene is a cycle of (view, seconds).
_SCENES = {name: [(name, 1)] for name in VIEWS} | {
    "changing": [("near", 20), ("night", 40)],
    "quiet": [("empty", 40), ("street", 10)],
}
_EMPTY = dataclasses.replace(VIEWS["street"], people_per_path=0, cars_per_lane=0)


class Demo:
    """Frames are numbered as a `Camera` numbers them, so `truth(result.frame)` checks a result."""

    def __init__(self, url: str) -> None:
        name, seed = demo_scene(url)
        self._street_by_second: list[Street] = []
        for view, seconds in _SCENES[name]:
            street = Street(VIEWS.get(view, _EMPTY), seed)
            self._street_by_second += [street] * seconds

    def picture(self, number: int) -> av.VideoFrame:
        image = self._street(number).picture(number / FRAME_RATE)
        picture = av.VideoFrame.from_numpy_buffer(image, "bgr24")
        picture.pts, picture.time_base = number, Fraction(1, FRAME_RATE)
        return picture

    def truth(self, number: int) -> list[TrueObject]:
        return self._street(number).truth(number / FRAME_RATE)

    def recording(self) -> Iterator[tuple[av.VideoFrame, str]]:
        return ((self.picture(number), "rawvideo") for number in itertools.count())

    def _street(self, number: int) -> Street:
        return self._street_by_second[number // FRAME_RATE % len(self._street_by_second)]
