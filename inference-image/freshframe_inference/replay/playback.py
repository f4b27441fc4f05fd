"""A recording as an agent's camera: each frame comes once, when its timestamp is due."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import av

from freshframe_inference.camera import Frame
from freshframe_inference.camera.demo import Demo
from freshframe_inference.camera.file import VideoFile
from freshframe_inference.camera.frame import Capture
from freshframe_inference.camera.pacing import DEFAULT_INTERVAL_SECONDS
from freshframe_inference.camera.rate import RateMeter
from freshframe_inference.camera.sources import in_shape
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.process import clock
from freshframe_inference.protocol import SourceInfo, State, address

_LONGEST_WAIT_SECONDS = 60.0
"""A longer gap between two frames is cut to this, on the clock but not in their positions."""
_POSITIONS_KEPT = 4096


class Recording:
    """A file or a demo scene. Its frames have their place in it as `captured_at`."""

    def __init__(self, url: str, aspect_ratio: str | None = None) -> None:
        scheme, rest = address.split_scheme(url)
        self.file: VideoFile | None = None
        if scheme == "demo":
            drawings = Demo(address.normalise(url)).recording()
            captures: Iterator[Capture] = (Capture(*drawing, 0) for drawing in drawings)
        else:
            self.file = VideoFile(Path(unquote(rest) if scheme else rest))
            captures = self.file.read()
        self._captures = in_shape(captures, aspect_ratio)

    def __iter__(self) -> Iterator[Frame]:
        """A timestamp that goes back repeats the last step. A raw stream has only durations."""
        position, step, previous = 0.0, DEFAULT_INTERVAL_SECONDS, None
        for index, (picture, _, _, pixel_aspect, *_) in enumerate(self._captures):
            number = index + (self.file.skipped if self.file else 0)
            if previous is not None and picture.time is not None and picture.time > previous:
                step = picture.time - previous
            elif picture.time is None and picture.duration and picture.time_base:
                step = float(picture.duration * picture.time_base)
            position = position + step if index else self._unread_seconds(picture)
            previous = picture.time
            yield Frame(number, position, picture, pixel_aspect)

    def _unread_seconds(self, first: av.VideoFrame) -> float:
        """Of a file that begins with damage, or between two keyframes."""
        start = self.file.start_seconds if self.file and self.file.skipped else None
        return 0.0 if start is None or first.time is None else max(first.time - start, 0.0)


class Playback:
    def __init__(self) -> None:
        self.state = State(ok=True, reason="Connected")
        self.on_frame: Callable[[Frame], None] | None = None
        self.newest: Frame | None = None
        self.masks = Masks()
        self.frames = 0
        self.position_seconds = self.decoded_megapixels = 0.0
        self._origin: float | None = None
        """The clock's time at position 0."""
        self._positions: OrderedDict[int, float] = OrderedDict()
        self._rate = RateMeter()

    @property
    def fps(self) -> float | None:
        return self._rate.fps

    @property
    def info(self) -> SourceInfo | None:
        if not (frame := self.newest):
            return None
        return SourceInfo(
            codec="recording", width=frame.width, height=frame.height, fps=self._rate.fps
        )

    def position_at(self, at: float) -> float:
        """Of a moment on the clock."""
        return 0 if self._origin is None else max(at - self._origin, 0)

    def position_of(self, frame_number: int) -> float:
        return self._positions.get(frame_number, self.position_seconds)

    async def play(self, frames: Iterable[Frame]) -> None:
        """`frames` have their position as `captured_at`."""
        for frame in frames:
            position, now = frame.captured_at, clock.now()
            if self._origin is None:
                self._origin = now - position
            due_at = min(max(self._origin + position, now), now + _LONGEST_WAIT_SECONDS)
            await asyncio.sleep(due_at - now)
            self._origin = due_at - position
            self._show(replace(frame, captured_at=due_at, masks=self.masks), position)

    def _show(self, frame: Frame, position: float) -> None:
        self.newest, self.position_seconds = frame, position
        self._positions[frame.number] = position
        if len(self._positions) > _POSITIONS_KEPT:
            self._positions.popitem(last=False)
        self.frames += 1
        self.decoded_megapixels += frame.picture.width * frame.picture.height / 1e6
        self._rate.add(frame.captured_at)
        if self.on_frame:
            self.on_frame(frame)
