"""Video files: read once, or looped at their own rate."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import av
import av.container

from freshframe_inference.camera.decoding import (
    LENIENT_METADATA,
    PIXEL_LIMIT_OPTION,
    Decoder,
    video_stream,
)
from freshframe_inference.camera.frame import Capture, Frame
from freshframe_inference.camera.pacing import play
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.address import redact

# The file is opened here and FFmpeg may open nothing, so a playlist leads nowhere.
_OPTIONS = {"protocol_whitelist": "none", **PIXEL_LIMIT_OPTION}
_SHORTFALL_SECONDS = 1.0
"""Containers round their length, and count a sound track that ends later."""


def file_frames(path: Path | str) -> Iterator[Frame]:
    """Every frame of a file, once and unpaced, numbered as a `Camera` numbers its first pass."""
    for number, capture in enumerate(VideoFile(Path(path)).read()):
        yield Frame(number, capture.captured_at, capture.picture, capture.pixel_aspect)


def captures(path: Path, root: Path | None, stop: threading.Event) -> Iterator[Capture]:
    def looped() -> Iterator[Capture]:
        while True:
            yield from VideoFile(path, root).read()

    return play(looped(), stop)


class VideoFile:
    """With `root`, only files under it open, and relative paths start there."""

    def __init__(self, path: Path, root: Path | None = None) -> None:
        self.declared_seconds: float | None = None
        """Its length by its header, once it is being read."""
        self.start_seconds: float | None = None
        """The timestamp at which its video begins, once it is being read."""
        self.skipped = 0
        """The frames so far that damage has made unreadable."""
        self.is_cut = False
        """Whether it has ended before it should."""
        self._name = redact(str(path))
        self._path = Path(os.path.realpath(path if root is None else root / path))
        if root is not None and not self._path.is_relative_to(root.resolve()):
            raise BadInput("FileNotAllowed", f"{self._name} is outside {root}, where files must be")

    def read(self) -> Iterator[Capture]:
        empty = True
        try:
            if not self._path.is_file():
                raise BadInput("FileNotFound", f"there is no file {self._name}")
            with (
                self._path.open("rb") as file,
                av.open(file, "r", options=_OPTIONS, **LENIENT_METADATA) as container,
            ):
                for capture in self._decode(container):
                    empty = False
                    yield capture
        except PermissionError:
            raise BadInput("FileNotAllowed", f"this user may not read {self._name}") from None
        except (av.FFmpegError, OSError):
            self.is_cut = True
        if empty:
            raise BadInput("NotVideo", f"{self._name} holds no video that can be decoded")

    def _decode(self, container: av.container.InputContainer) -> Iterator[Capture]:
        stream, packets, end_seconds = video_stream(container), 0, 0.0
        decoder = Decoder.of(stream)
        if container.duration:
            self.declared_seconds = container.duration / av.time_base
        if stream.start_time is not None and stream.time_base:
            self.start_seconds = float(stream.start_time * stream.time_base)
        # FFmpeg drops what comes before the first keyframe without a word.
        first_stamps: list[int] = []
        dropped: int | None = None
        # Every track, since the header's length is that of the longest.
        for packet in container.demux():
            if packet.pts is not None and packet.time_base:
                ends_at = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                end_seconds = max(end_seconds, ends_at)
            if packet.stream.index == stream.index:
                packets += packet.size > 0
                if dropped is None and packet.pts is not None and not packet.is_discard:
                    first_stamps.append(packet.pts)
                for capture in decoder.decode(packet, time.monotonic()):
                    if dropped is None:
                        earlier = sum(pts < (capture.picture.pts or 0) for pts in first_stamps)
                        dropped = max(earlier - decoder.skipped, 0)
                    self.skipped = dropped + decoder.skipped
                    yield capture
        self.skipped = (dropped or 0) + decoder.skipped
        declared_seconds = self.declared_seconds or 0
        if stream.frames and stream.average_rate:  # AVI's length is from the size that is left
            declared_seconds = max(declared_seconds, float(stream.frames / stream.average_rate))
        lacks_frames = packets < stream.frames or not stream.frames
        self.is_cut = lacks_frames and 0 < end_seconds < declared_seconds - _SHORTFALL_SECONDS
