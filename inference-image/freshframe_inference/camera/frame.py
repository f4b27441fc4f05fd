"""A decoded frame, which costs nothing more until someone asks for some of its pixels."""

import functools
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, cast

import av
import cv2
import numpy as np
from av.video.frame import PictureType
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from freshframe_inference.imaging.geometry import WHOLE, Box
from freshframe_inference.imaging.pictures import QUALITY, Pixels, encode_jpeg, fitted, resize
from freshframe_inference.imaging.privacy import Masks

_PLANAR = {f"yuv{full}{layout}p" for full in ("", "j") for layout in (420, 422, 444)}
_STRIP_ROWS = 256
_RED_AND_BLUE_IN_LUMA = {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)}
"""By FFmpeg's number of the colour space: BT.709 and BT.2020. All others are read as BT.601."""
# The converter is shared, and PyAV changes a picture's colour tags while it converts it.
_converting, _converter = threading.Lock(), VideoReformatter()


class Capture(NamedTuple):
    """What a source yields."""

    picture: av.VideoFrame
    codec: str
    captured_at: float
    pixel_aspect: Fraction = Fraction(1)
    context: av.VideoCodecContext | None = None
    """Its decoder."""
    packets: "Sequence[av.Packet[Any]]" = ()
    """Those that the decoder has had since its last picture."""


@dataclass(frozen=True)
class Frame:
    number: int
    """Counts the source's frames from 0, through loops and reconnections."""
    captured_at: float
    """When it reached this machine, by `time.monotonic()`."""
    picture: av.VideoFrame
    """As decoded: not yet upright, nor in its true shape."""
    pixel_aspect: Fraction = Fraction(1)
    """The width over the height of one pixel of `picture`."""
    masks: Masks = field(default_factory=Masks, kw_only=True, compare=False)
    """What `jpeg`, `part` and `luma` hide."""

    @property
    def width(self) -> int:
        return self.picture.height if self._quarter_turns % 2 else self.picture.width

    @property
    def height(self) -> int:
        return self.picture.width if self._quarter_turns % 2 else self.picture.height

    @property
    def is_predicted(self) -> bool:
        """Whether the codec made it from other pictures, which it may simply repeat."""
        return self.picture.pict_type in (PictureType.P, PictureType.B)

    @property
    def display_size(self) -> tuple[int, int]:
        """The upright width and height in square pixels. One side grows, so no detail is lost."""
        width, height = self._square_size
        return (height, width) if self._quarter_turns % 2 else (width, height)

    @property
    def _square_size(self) -> tuple[int, int]:
        if self.pixel_aspect == 1:  # arithmetic on fractions is slow
            return self.picture.width, self.picture.height
        if self.pixel_aspect > 1:
            return round(self.picture.width * self.pixel_aspect), self.picture.height
        return self.picture.width, round(self.picture.height / self.pixel_aspect)

    @functools.cached_property
    def _quarter_turns(self) -> int:
        return round(self.picture.rotation / 90) % 4

    def jpeg(self, long_side: int, quality: int = QUALITY) -> bytes:
        """Upright, in its true shape, and no longer than `long_side`. Always the same bytes."""
        return encode_jpeg(self.part(WHOLE, fitted(self.display_size, long_side)), quality)

    def part(self, box: Box, size: tuple[int, int]) -> Pixels:
        """This part of the upright frame, in BGR at this size. Only its own pixels are read."""
        for _ in range(self._quarter_turns):
            box, size = (1 - box[3], box[0], 1 - box[1], box[2]), (size[1], size[0])
        planes, to_bgr = self._planes
        if to_bgr is None:
            return self._upright(resize(self._crop(planes[0], box), size))
        image = np.empty((size[1], size[0], 3), np.uint8)
        for channel, plane in enumerate(planes):
            cv2.insertChannel(resize(self._crop(plane, box), size), image, channel)
        for top in range(0, len(image), _STRIP_ROWS):  # OpenCV would copy a whole picture first
            strip = image[top : top + _STRIP_ROWS]
            cv2.transform(strip, to_bgr, strip)
        return self._upright(image)

    def luma(self, size: tuple[int, int]) -> Pixels:
        """The upright frame in grey. It is sampled and not averaged, to be quick."""
        planar = self.picture.format.name in _PLANAR
        plane = _view(self.picture.planes[0]) if planar else self._planes[0][0]
        plane = self._crop(plane, WHOLE)
        width, height = size[::-1] if self._quarter_turns % 2 else size
        if plane.shape == (3 * height, 3 * width):  # as resizing would, in a third of the time
            return self._upright(plane[1::3, 1::3].copy())
        small = cv2.resize(plane, (width, height))
        if small.ndim == 3:
            small = cv2.cvtColor(small, cv2.COLOR_BGR2GRAY)
        return self._upright(cast(Pixels, small))

    def _crop(self, plane: Pixels, box: Box) -> Pixels:
        return self.masks.crop(plane, box, self._quarter_turns)

    def _upright(self, pixels: Pixels) -> Pixels:
        turns = self._quarter_turns
        return np.ascontiguousarray(np.rot90(pixels, turns)) if turns else pixels

    @functools.cached_property
    def _planes(self) -> tuple[list[Pixels], NDArray[np.float32] | None]:
        """Views of Y, U and V with the matrix that makes BGR of them; or of BGR itself."""
        picture = self.picture
        layout = picture.format.name
        if layout == "bgr24":
            return [cast(Pixels, picture.to_ndarray())], None
        if layout not in _PLANAR:
            with _converting:
                picture = _converter.reformat(
                    picture,
                    format="yuv420p",
                    dst_colorspace=Colorspace.ITU601,
                    dst_color_range=ColorRange.JPEG,
                    threads=1,
                )
            to_bgr = _to_bgr(0, full_range=True)
        else:
            full_range = picture.color_range == ColorRange.JPEG or "j" in layout
            to_bgr = _to_bgr(int(picture.colorspace), full_range)
        return [_view(plane) for plane in picture.planes], to_bgr


def _view(plane: VideoPlane) -> Pixels:
    shape, strides = (plane.height, plane.width), (plane.line_size, 1)
    return np.ndarray(shape, np.uint8, memoryview(plane), strides=strides)


@functools.cache
def _to_bgr(colour_space: int, full_range: bool) -> NDArray[np.float32]:
    """[3, 4]: the affine map from Y, U and V."""
    red, blue = _RED_AND_BLUE_IN_LUMA.get(colour_space, (0.299, 0.114))
    green, u, v = 1 - red - blue, 2 * (1 - blue), 2 * (1 - red)
    matrix = np.array([(1, u, 0), (1, -u * blue / green, -v * red / green), (1, 0, v)])
    if not full_range:
        matrix *= (255 / 219, 255 / 224, 255 / 224)
    black = (0 if full_range else 16, 128, 128)
    return np.column_stack([matrix, -matrix @ black]).astype(np.float32)
