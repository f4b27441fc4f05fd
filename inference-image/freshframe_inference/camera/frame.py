"""A decoded frame, which costs nothing more until someone asks for its JPEG."""

import functools
import threading
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import av
import av.filter
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

_TURN_FILTERS: dict[int, list[tuple[str, str | None]]] = {
    1: [("transpose", "cclock")],
    2: [("hflip", None), ("vflip", None)],
    3: [("transpose", "clock")],
}
# Scalers are shared, and PyAV changes a picture's colour tags while it scales it.
_scaling = threading.Lock()


class Capture(NamedTuple):
    """What a source yields."""

    picture: av.VideoFrame
    codec: str
    captured_at: float
    pixel_aspect: Fraction = Fraction(1)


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

    @property
    def width(self) -> int:
        return self.picture.height if self._quarter_turns % 2 else self.picture.width

    @property
    def height(self) -> int:
        return self.picture.width if self._quarter_turns % 2 else self.picture.height

    @property
    def display_size(self) -> tuple[int, int]:
        """The upright width and height in square pixels. One side grows, so no detail is lost."""
        width, height = self._square_size
        return (height, width) if self._quarter_turns % 2 else (width, height)

    @property
    def _square_size(self) -> tuple[int, int]:
        if self.pixel_aspect > 1:
            return round(self.picture.width * self.pixel_aspect), self.picture.height
        return self.picture.width, round(self.picture.height / self.pixel_aspect)

    @property
    def _quarter_turns(self) -> int:
        return round(self.picture.rotation / 90) % 4

    def jpeg(self, long_side: int, quality: int = 80) -> bytes:
        """Upright, in its true shape, and no longer than `long_side`. Always the same bytes."""
        with _scaling:
            picture = _scale(self.picture, self._square_size, long_side)
        if self._quarter_turns:
            picture = _turn(picture, self._quarter_turns)
        return _encode(picture, quality)


@functools.lru_cache(maxsize=4)
def _scaler(width: int, height: int) -> VideoReformatter:
    """One for each size, since setting one up costs more than using it."""
    return VideoReformatter()


def _scale(picture: av.VideoFrame, size: tuple[int, int], long_side: int) -> av.VideoFrame:
    """Scale down into JPEG's own colours (BT.601, full range), with no detour through RGB."""
    factor = min(1.0, long_side / max(size))
    width, height = (max(1, round(side * factor)) for side in size)
    return _scaler(width, height).reformat(
        picture,
        width,
        height,
        "yuv420p",
        dst_colorspace=Colorspace.ITU601,
        dst_color_range=ColorRange.JPEG,
        interpolation=Interpolation.AREA,
        threads=1,
    )


def _turn(picture: av.VideoFrame, quarter_turns: int) -> av.VideoFrame:
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add(
        "buffer",
        f"video_size={picture.width}x{picture.height}:pix_fmt=yuv420p:time_base=1:range=pc",
    )
    turns = [graph.add(name, argument) for name, argument in _TURN_FILTERS[quarter_turns]]
    # Left in place, the rotation would be written as an EXIF tag, and readers would turn again.
    untag = graph.add("sidedata", "mode=delete")
    graph.link_nodes(source, *turns, untag, graph.add("buffersink")).configure()
    graph.vpush(picture)
    return graph.vpull()


def _encode(picture: av.VideoFrame, quality: int) -> bytes:
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = picture.width, picture.height, "yuv420p"
    encoder.color_range = ColorRange.JPEG
    encoder.time_base = Fraction(1)
    encoder.thread_count = 1
    encoder.qmin = encoder.qmax = _quantiser(quality)
    encoder.options = {"flags": "+bitexact"}
    return b"".join(bytes(packet) for packet in encoder.encode(picture))


def _quantiser(quality: int) -> int:
    """FFmpeg's quantiser (1 to 31) that is about as coarse as libjpeg's `quality` (1 to 100)."""
    table_percent = 200 - 2 * quality if quality >= 50 else 5000 / max(quality, 1)
    return min(31, max(1, round(table_percent / 10)))
