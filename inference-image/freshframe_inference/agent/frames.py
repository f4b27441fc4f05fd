"""Takes the camera's frames, makes uploads of them, and counts what is sent and skipped."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from typing import Protocol

from freshframe_inference.agent.connection import Connection
from freshframe_inference.camera import Frame
from freshframe_inference.camera.substreams import SubstreamFrame
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.link import messages
from freshframe_inference.process import clock
from freshframe_inference.protocol import MAX_UPLOAD_BYTES, SourceInfo, State

_FRAME_WAIT_SECONDS = 0.5
_WIRE_OVERHEAD_BYTES = 8
_STILL_FRESH = 0.1
"""A held frame is sent if it is younger than this part of the frame period. An older one would
add its age to every result, while the wait for the next is made up from the saved budget."""
_log = logging.getLogger(__name__)


class FrameSource(Protocol):
    """A camera, or a recording that is played."""

    state: State
    masks: Masks
    on_frame: Callable[[Frame], None] | None
    """Called with each new frame, in any thread."""

    @property
    def newest(self) -> Frame | None: ...

    @property
    def fps(self) -> float | None: ...

    @property
    def info(self) -> SourceInfo | None: ...


class Frames:
    """Each frame is given out once."""

    def __init__(self, camera: FrameSource) -> None:
        self.frames_sent = self.bytes_sent = 0
        self.skipped = 0
        self.keeps_last = False
        self.last: Frame | None = None
        """The last that was given out, while `keeps_last`."""
        self._camera = camera
        self._last_number = -1

    @property
    def camera_fps(self) -> float | None:
        return self._camera.fps

    def held(self) -> Frame | None:
        frame = self._camera.newest
        return self._counted(frame if frame and frame.number > self._last_number else None)

    async def fresh(self) -> Frame | None:
        """One that has only just come. None if the camera is silent."""
        loop, came = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: Frame) -> None:
            loop.call_soon_threadsafe(came.set)

        self._camera.on_frame = wake
        try:
            frame, age_limit = self._camera.newest, _STILL_FRESH / (self.camera_fps or 1)
            is_new = frame and frame.number > self._last_number
            if not (frame and is_new and clock.now() - frame.captured_at < age_limit):
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(came.wait(), _FRAME_WAIT_SECONDS)
                if not came.is_set():
                    return None
        finally:
            self._camera.on_frame = None
        return self.held()

    def sent(self, data: bytes, live: bool = True) -> int:
        """Count a message. Returns its bits on the wire."""
        self.frames_sent += live
        self.bytes_sent += len(data) + _WIRE_OVERHEAD_BYTES
        return 8 * (len(data) + _WIRE_OVERHEAD_BYTES)

    def _counted(self, frame: Frame | None) -> Frame | None:
        if frame:
            if self._last_number >= 0:
                self.skipped += frame.number - self._last_number - 1
            self._last_number, self.last = frame.number, frame if self.keeps_last else None
        return frame


def upload_of(frame: Frame, resolution: int, to: Connection, probe: bool = False) -> bytes:
    """The whole frame as a message, or nothing if it cannot be sent."""
    if (probe and isinstance(frame, SubstreamFrame)) or not (jpeg := encode(frame, resolution)):
        return b""
    captured_at, size = frame.captured_at + to.clock.offset_seconds, (frame.width, frame.height)
    return messages.Upload(probe, frame.number, captured_at, resolution, *size, jpeg).pack()


def encode(frame: Frame, resolution: int) -> bytes | None:
    try:
        jpeg = frame.jpeg(resolution)
    except Exception as error:
        _log.warning("frame %d cannot be encoded: %s", frame.number, type(error).__name__)
        return None
    if len(jpeg) > MAX_UPLOAD_BYTES:
        _log.warning("frame %d is over the upload limit at %d pixels", frame.number, resolution)
        return None
    return jpeg
