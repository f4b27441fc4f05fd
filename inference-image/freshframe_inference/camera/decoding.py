"""Turns packets into whole pictures: none that is grey, broken or too large."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Self

import av
import av.container

from freshframe_inference.camera.ffmpeg_log import FFmpegLog
from freshframe_inference.camera.frame import Capture
from freshframe_inference.protocol import MAX_FRAME_PIXELS, MAX_FRAME_SIDE, BadInput

# FFmpeg counts the padding of each row against its limit.
PIXEL_LIMIT_OPTION = {"max_pixels": str(MAX_FRAME_PIXELS + 64 * MAX_FRAME_SIDE)}
LENIENT_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if av.__version__.startswith("18.") else {}
)
"""Arguments of `av.open`. PyAV 18 needs this one to pass over bad text, and 19 refuses it."""
MOST_STRETCH = 4
_MOST_PACKETS_A_PICTURE = 20
_HALF_WIDTH_SIZES = {(944, 1080), (960, 1080), (1280, 1440), (1280, 1944), (1296, 1944)}
"""1080N, 4M-N and 5M-N: recorders keep every second column, and often do not say so."""


def check_size(width: int, height: int) -> None:
    if max(width, height) > MAX_FRAME_SIDE or width * height > MAX_FRAME_PIXELS:
        raise BadInput(
            "FrameTooLarge",
            f"frames of {width}x{height} are past the limit of {MAX_FRAME_SIDE} pixels a side"
            f" and {MAX_FRAME_PIXELS} in all",
        )


class NoVideo(BadInput):
    """FFmpeg has found none so far."""


def video_stream(container: av.container.InputContainer) -> av.VideoStream:
    stream = container.streams.best("video")
    if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
        raise NoVideo("NotVideo", "the source has no video in a known codec")
    return stream


class Decoder:
    """After any damage, it gives nothing until the next keyframe."""

    def __init__(self, context: av.VideoCodecContext, pixel_aspect: Fraction | None = None) -> None:
        """`pixel_aspect` overrules what the video itself declares."""
        check_size(context.width, context.height)
        # Frame threads would hold back one frame each, and cost more CPU in all.
        context.thread_count = 1
        context.options = dict(PIXEL_LIMIT_OPTION)
        self.codec = context.codec.canonical_name
        if self.codec == "mjpeg":  # which otherwise gives half a picture, and marks no damage
            context.options["err_detect"] = "explode"
        self._context = context
        self._pixel_aspect = pixel_aspect
        self._damaged = False
        self._packets: deque[av.Packet[Any]] = deque(maxlen=_MOST_PACKETS_A_PICTURE)
        self.skipped = 0
        """The pictures that it could not decode, or held back."""

    @classmethod
    def of(cls, stream: av.VideoStream) -> Self:
        """A container that disagrees with its video about the shape wins, as in any player."""
        context, declared = stream.codec_context, stream.sample_aspect_ratio
        return cls(context, declared if declared != context.sample_aspect_ratio else None)

    def decode(self, packet: "av.Packet[Any]", captured_at: float) -> Iterator[Capture]:
        self._packets.append(packet)
        with FFmpegLog() as log:
            try:
                pictures = self._context.decode(packet)
            except av.FFmpegError:
                pictures, self._damaged = [], True
                self.skipped += packet.size > 0
        if refused := log.search(r"Picture size (\d+)x(\d+)"):
            check_size(int(refused[1]), int(refused[2]))
        for picture in pictures:
            check_size(picture.width, picture.height)
            self._damaged = picture.is_corrupt or (self._damaged and not picture.key_frame)
            self.skipped += self._damaged
            if not self._damaged:
                aspect, packets = self._pixel_aspect_of(picture), tuple(self._packets)
                self._packets.clear()
                yield Capture(picture, self.codec, captured_at, aspect, self._context, packets)

    def _pixel_aspect_of(self, picture: av.VideoFrame) -> Fraction:
        declared = self._pixel_aspect or self._context.sample_aspect_ratio
        if declared and 1 / MOST_STRETCH <= declared <= MOST_STRETCH:
            return Fraction(declared.numerator, declared.denominator)
        return Fraction(2 if (picture.width, picture.height) in _HALF_WIDTH_SIZES else 1)

    def forget(self) -> None:
        """Drop the pictures that later ones would refer to, since packets were skipped."""
        self._context.flush_buffers()
