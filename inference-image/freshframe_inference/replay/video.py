"""Writes a recording again, with its results, zones and lines drawn on it."""

from collections import deque
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.imaging.pictures import Pixels
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.models.drawing import draw
from freshframe_inference.protocol import BadInput, Fault, FoundObject, Polygon, Result

_TIME_BASE = Fraction(1, 1000)
_FRAMES_HELD = 32
"""A frame waits for its own result until so many more have come."""
_ZONE_COLOUR, _LINE_COLOUR = (255, 200, 0), (0, 220, 255)


class AnnotatedVideo:
    """H.264 in MP4, at the size of the first frame. Outlines are by name."""

    def __init__(
        self,
        path: Path,
        zones: dict[str, Polygon],
        lines: dict[str, Polygon],
        masks: tuple[Polygon, ...] = (),
    ) -> None:
        try:
            self._file = path.open("wb")
        except OSError as error:
            raise BadInput("CannotWrite", f"{path}: {error.strerror}") from None
        self._path, self._masks = path, Masks(masks)
        self._container = av.open(self._file, "w", format="mp4")
        self._stream: av.VideoStream | None = None
        self._outlines = ((zones, _ZONE_COLOUR), (lines, _LINE_COLOUR))
        self._held: deque[Frame] = deque()
        self._newest: Result | None = None
        self._ticks = -1

    def add_frame(self, frame: Frame) -> None:
        """It has its position as `captured_at`."""
        self._held.append(replace(frame, masks=self._masks))
        if len(self._held) > _FRAMES_HELD:
            self._write(self._held.popleft())

    def add_result(self, result: Result) -> None:
        while self._held and self._held[0].number < result.frame:
            self._write(self._held.popleft())
        self._newest = result

    def close(self) -> None:
        with self._file, self._container:
            while self._held:
                self._write(self._held.popleft())
            self._encode(None)
        if self._stream is None and self._path.is_file() and not self._path.is_symlink():
            self._path.unlink()  # no player opens an MP4 of no frames

    def _write(self, frame: Frame) -> None:
        if self._stream is None:
            self._stream = self._container.add_stream("h264", options={"preset": "veryfast"})
            self._stream.width, self._stream.height = (s + s % 2 for s in frame.display_size)
            self._stream.time_base = self._stream.codec_context.time_base = _TIME_BASE
        size = self._stream.width, self._stream.height
        image = frame.part(WHOLE, size).copy()
        for outlines, colour in self._outlines:
            for name, points in outlines.items():
                _outline(image, name, points, colour)
        if result := self._newest:
            image = draw(image, tuple(_scaled(found, result, size) for found in result.objects))
        picture = av.VideoFrame.from_ndarray(image, "bgr24")
        self._ticks = max(round(frame.captured_at / _TIME_BASE), self._ticks + 1)
        picture.pts, picture.time_base = self._ticks, _TIME_BASE
        self._encode(picture)

    def _encode(self, picture: av.VideoFrame | None) -> None:
        try:
            if self._stream:
                self._container.mux(self._stream.encode(picture))
        except av.FFmpegError as error:
            raise Fault("CannotWrite", f"{self._path}: {error.strerror}") from None


def _scaled(found: FoundObject, result: Result, size: tuple[int, int]) -> FoundObject:
    factors = (size[0] / result.width, size[1] / result.height) * 2
    box = tuple(round(edge * factor) for edge, factor in zip(found.box, factors, strict=True))
    return found.model_copy(update={"box": box})


def _outline(image: Pixels, name: str, points: Polygon, colour: tuple[int, int, int]) -> None:
    height, width = image.shape[:2]
    corners = np.rint(np.multiply(points, (width - 1, height - 1))).astype(np.int32)
    weight = max(1, round(width / 900))
    cv2.polylines(image, [corners], True, colour, 2 * weight)
    x, y = corners[0].tolist()
    place = min(x + 4, width - 8 * weight * len(name)), min(y + 14 * weight, height - 4)
    cv2.putText(image, name, place, cv2.FONT_HERSHEY_SIMPLEX, 0.4 * weight, colour, weight)
