"""Video files, looped at their own rate."""

import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import av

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


def file_frames(path: Path | str) -> Iterator[Frame]:
    """Every frame of a file, once and unpaced, numbered as a `Camera` numbers its first pass."""
    for number, capture in enumerate(_read(Path(path), root=None)):
        yield Frame(number, capture.captured_at, capture.picture, capture.pixel_aspect)


def captures(path: Path, root: Path | None, stop: threading.Event) -> Iterator[Capture]:
    def looped() -> Iterator[Capture]:
        while True:
            yield from _read(path, root)

    return play(looped(), stop)


def _read(path: Path, root: Path | None) -> Iterator[Capture]:
    name = redact(str(path))
    real_path = Path(os.path.realpath(path if root is None else root / path))
    if root is not None and not real_path.is_relative_to(root.resolve()):
        raise BadInput("FileNotAllowed", f"{name} is outside {root}, where files must be")
    empty = True
    try:
        if not real_path.is_file():
            raise BadInput("FileNotFound", f"there is no file {name}")
        with (
            real_path.open("rb") as file,
            av.open(file, "r", options=_OPTIONS, **LENIENT_METADATA) as container,
        ):
            stream = video_stream(container)
            decoder = Decoder.of(stream)
            for packet in container.demux(stream):
                for capture in decoder.decode(packet, time.monotonic()):
                    empty = False
                    yield capture
    except PermissionError:
        raise BadInput("FileNotAllowed", f"this user may not read {name}") from None
    except (av.FFmpegError, OSError):
        pass  # A recording that was cut short ends where its damage starts.
    if empty:
        raise BadInput("NotVideo", f"{name} holds no video that can be decoded")
