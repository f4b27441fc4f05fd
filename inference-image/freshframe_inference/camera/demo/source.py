"""What a `demo://` URL shows in each frame."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from fractions import Fraction

import av

from freshframe_inference.camera.demo.scene import Street, TrueObject
from freshframe_inference.camera.demo.view import VIEWS
from freshframe_inference.protocol import BadInput

FRAME_RATE = 10
# Each scene is a cycle of (view, seconds).
_SCENES = {name: [(name, 1)] for name in VIEWS} | {
    "changing": [("near", 20), ("night", 40)],
    "quiet": [("empty", 40), ("street", 10)],
}
_EMPTY = dataclasses.replace(VIEWS["street"], people_per_path=0, cars_per_lane=0)
_URL = re.compile(r"(?i:demo)://(\w*)/?(?:\?seed=(\d{1,18}))?")


class Demo:
    """Frames are numbered as a `Camera` numbers them, so `truth(result.frame)` checks a result."""

    def __init__(self, url: str) -> None:
        match = _URL.fullmatch(url.strip())
        scene = _SCENES.get(match[1] or "street") if match else None
        if match is None or scene is None:
            message = f"expected demo://NAME?seed=NUMBER, with a name from {', '.join(_SCENES)}"
            raise BadInput("InvalidURL", message)
        self._street_by_second: list[Street] = []
        for view, seconds in scene:
            street = Street(VIEWS.get(view, _EMPTY), int(match[2] or 0))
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
