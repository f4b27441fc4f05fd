"""Turns packets into whole pictures: none that is grey, broken or too large."""

from collections.abc import Iterator
from typing import Any

import av
import av.container

from freshframe_inference.camera.ffmpeg_log import FFmpegLog
from freshframe_inference.protocol import MAX_FRAME_PIXELS, MAX_FRAME_SIDE, BadInput

# FFmpeg counts the padding of each row against its limit.
PIXEL_LIMIT_OPTION = {"max_pixels": str(MAX_FRAME_PIXELS + 64 * MAX_FRAME_SIDE)}


def check_size(width: int, height: int) -> None:
    if max(width, height) > MAX_FRAME_SIDE or width * height > MAX_FRAME_PIXELS:
        raise BadInput(
            "FrameTooLarge",
            f"frames of {width}x{height} are past the limit of {MAX_FRAME_SIDE} pixels a side"
            f" and {MAX_FRAME_PIXELS} in all",
        )


def video_stream(container: av.container.InputContainer) -> av.VideoStream:
    stream = container.streams.best("video")
    if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
        raise BadInput("NotVideo", "the source has no video in a known codec")
    return stream


class Decoder:
    """After any damage, it gives nothing until the next keyframe."""

    def __init__(self, context: av.VideoCodecContext) -> None:
        check_size(context.width, context.height)
        # Frame threads would hold back one frame each, and cost more CPU in all.
        context.thread_count = 1
        context.options = dict(PIXEL_LIMIT_OPTION)
        self.codec = context.codec.canonical_name
        if self.codec == "mjpeg":  # which otherwise gives half a picture, and marks no damage
            context.options["err_detect"] = "explode"
        self._context = context
        self._damaged = False

    def decode(self, packet: "av.Packet[Any]") -> Iterator[av.VideoFrame]:
        with FFmpegLog() as log:
            try:
                pictures = self._context.decode(packet)
            except av.FFmpegError:
                pictures, self._damaged = [], True
        if refused := log.search(r"Picture size (\d+)x(\d+)"):
            check_size(int(refused[1]), int(refused[2]))
        for picture in pictures:
            check_size(picture.width, picture.height)
            self._damaged = picture.is_corrupt or (self._damaged and not picture.key_frame)
            if not self._damaged:
                yield picture

    def forget(self) -> None:
        """Drop the pictures that later ones would refer to, since packets were skipped."""
        self._context.flush_buffers()
