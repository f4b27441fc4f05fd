"""A camera with several streams, of which the smallest that is large enough is open.

The next stream is opened before the last is closed, so frames never stop. They are numbered
through every change, and have the main stream's size, so nothing further on can tell.
"""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from freshframe_inference.camera import likeness
from freshframe_inference.camera.camera import UNAUTHORIZED_RETRY_SECONDS, Camera
from freshframe_inference.camera.frame import Capture, Frame
from freshframe_inference.protocol import Fault, State, Substreams

SILENCE_SECONDS = 1.5
"""After this long without a frame of a substream, the main stream is opened."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 15.0, 300.0
_CHECK_SECONDS, _POLL_SECONDS = 0.5, 0.025
_SKEW_SECONDS = 0.4
"""How much later than the main stream a substream may show the same moment."""
_CATCH_UP_SECONDS = 1.0
_FRAMES_COMPARED = 40
_NEARLY = 0.95
_log = logging.getLogger(__name__)
_STALLED = State(ok=False, reason="Stalled", message=f"no frame came for {SILENCE_SECONDS} s")
_OTHER_VIEW = State(
    ok=False, reason="OtherView", message="it is cropped, has bars, or shows another camera"
)


class _Dismissed(Fault):
    """A wait for a stream was given up, through no fault of that stream."""


class Shape(NamedTuple):
    size: tuple[int, int]
    display_size: tuple[int, int]


@dataclass(frozen=True)
class SubstreamFrame(Frame):
    """Stands for the main stream's frame of the same moment."""

    main: Shape = field(kw_only=True)

    @property
    def width(self) -> int:
        return self.main.size[0]

    @property
    def height(self) -> int:
        return self.main.size[1]

    @property
    def display_size(self) -> tuple[int, int]:
        return self.main.display_size


@dataclass(eq=False)
class _Stream:
    name: str
    url: str = field(repr=False)
    resolution: int | None = None
    """The highest that a substream can give. None until it has been seen."""
    failure: State | None = None
    retry_at: float = 0
    failures: int = 0

    def fail(self, cause: State) -> None:
        least = UNAUTHORIZED_RETRY_SECONDS if cause.reason == "Unauthorized" else 0
        wait = min(FIRST_RETRY_SECONDS * 2 ** min(self.failures, 16), LONGEST_RETRY_SECONDS)
        self.failure, self.retry_at = cause, time.monotonic() + max(wait, least)
        self.failures += 1
        _log.warning("%s is not used: %s: %s", self.name, cause.reason, cause.message)

    @property
    def may_be_tried(self) -> bool:
        return self.failure is None or time.monotonic() >= self.retry_at


class _Reader(Camera):
    """One connection to one stream."""

    def __init__(
        self, stream: _Stream, pass_on: Callable[["_Reader", Capture], None], **options: Any
    ) -> None:
        super().__init__(stream.url, **options)
        self.stream, self._pass_on = stream, pass_on

    def _hold(self, capture: Capture) -> None:
        super()._hold(capture)
        self._pass_on(self, capture)


class _Sketched(NamedTuple):
    number: int
    captured_at: float
    sketch: likeness.Sketch


class SwitchingCamera(Camera):
    """`options` are a `Camera`'s, and hold for every stream. The main one is opened first."""

    def __init__(self, url: str, substream_urls: Sequence[str], **options: Any) -> None:
        super().__init__(url, **options)
        self._options = options
        self._main = _Stream("the main stream", url)
        self._substreams = [_Stream(f"substream {n}", u) for n, u in enumerate(substream_urls, 1)]
        self._open = self._reader_of(self._main)
        self._shape = Shape((0, 0), (0, 0))
        self._resolution = math.inf
        self._wants_main_frame: Callable[[Frame], None] | None = None
        self._called = threading.Event()
        self._reconnects_before = 0

    def want(self, resolution: int) -> None:
        """From now on, frames are needed at up to this long side."""
        self._resolution = resolution
        self._called.set()

    def fetch_main_frame(self, deliver: Callable[[Frame], None]) -> None:
        """Open the main stream for one frame, which takes until its next keyframe.

        It is given the number and the time of the substream's frame of the same moment. `deliver`
        is called in another thread, and not at all if there is no such frame.
        """
        self._wants_main_frame = deliver
        self._called.set()

    @property
    def on_substream(self) -> bool:
        return self._open.stream is not self._main

    @property
    def substreams(self) -> Substreams:
        working = {each.resolution for each in self._substreams if not each.failure}
        stream = self._open.stream
        reason = "MainStream" if stream is self._main else "Substream"
        state = State(ok=True, reason=reason, message=f"{stream.name} is open")
        for each in (*self._substreams, self._main):
            if cause := each.failure:
                reason = "MainStreamFailed" if each is self._main else "SubstreamFailed"
                message = f"{each.name}: {cause.reason}: {cause.message}; {stream.name} is open"
                state = State(ok=False, reason=reason, message=message)
        return Substreams(
            state=state, resolutions=tuple(sorted(filter(None, working))), in_use=stream.resolution
        )

    def close(self) -> None:
        super().close()
        self._called.set()

    def _run(self) -> None:
        self._open.start()
        try:
            while not self._stop.is_set():
                self._called.clear()
                self._step()
                self._called.wait(_CHECK_SECONDS)
        finally:
            self._open.__exit__()

    def _step(self) -> None:
        reader = self._open
        if not self.on_substream:
            self._wants_main_frame = None
            self._tell_fault(reader)
        elif self._is_silent(reader):
            return self._fall_back()
        if self._newest is None:
            return None
        if (wanted := self._choose()) is not reader.stream:
            return self._try(wanted, keep=True)
        for each in self._substreams:
            if (each.failure or not each.resolution) and each.may_be_tried and reader.state.ok:
                return self._try(each, keep=False)
        if self._wants_main_frame and self._main.may_be_tried:
            self._fetch_main_frame(self._wants_main_frame)
        self._wants_main_frame = None
        return None

    def _choose(self) -> _Stream:
        if self.on_substream and (frame := self._open.newest):
            self._open.stream.resolution = _resolution_of(frame, self._shape)
        enough = [
            each
            for each in self._substreams
            if each.may_be_tried and (each.resolution or 0) >= self._resolution
        ]
        otherwise = self._main if self._main.may_be_tried else self._open.stream
        return min(enough, key=lambda each: each.resolution or 0, default=otherwise)

    def _try(self, stream: _Stream, keep: bool) -> None:
        """Open it beside the one in use, and go over to it only if it is fit for that."""
        reader = self._start(stream)
        try:
            frame = self._first_frame(reader)
            if stream is not self._main:
                self._check(frame)
                stream.resolution = _resolution_of(frame, self._shape)
            stream.failure = None
            if keep:
                reader = self._go_over(reader)
        except Fault as fault:
            self._failed(stream, fault)
        reader.__exit__()

    def _fall_back(self) -> None:
        """The main stream takes over, unless the substream is back before it has a frame."""
        silent, main = self._open, self._start(self._main)
        with contextlib.suppress(Fault):
            self._first_frame(main, unless=lambda: not self._is_silent(silent))
        if self._is_silent(silent) and not self._stop.is_set():
            silent.stream.fail(silent.state if not silent.state.ok else _STALLED)
            self._main.failure = None
            self._go_over(main).close()
        else:
            main.close()

    def _fetch_main_frame(self, deliver: Callable[[Frame], None]) -> None:
        recent: deque[_Sketched] = deque(maxlen=_FRAMES_COMPARED)

        def note_newest() -> bool:
            frame = self.newest
            if frame and not (recent and recent[-1].number == frame.number):
                recent.append(_Sketched(frame.number, frame.captured_at, likeness.sketch(frame)))
            return self._is_silent(self._open)

        reader = self._start(self._main)
        try:
            frame = self._first_frame(reader, unless=note_newest)
        except Fault as fault:
            return self._failed(self._main, fault)
        finally:
            reader.close()
        self._main.failure, self._main.failures = None, 0
        while not note_newest() and recent[-1].captured_at < frame.captured_at + _SKEW_SECONDS:
            if self._stop.wait(_POLL_SECONDS):
                return None
        sketch = likeness.sketch(frame)
        same = recent[likeness.nearest(sketch, [each.sketch for each in recent])]
        if likeness.views_differ(sketch, same.sketch):
            self._open.stream.fail(_OTHER_VIEW)
            return self._try(self._main, keep=True)
        self._open.stream.failures = 0
        return deliver(replace(frame, number=same.number, captured_at=same.captured_at))

    def _reader_of(self, stream: _Stream) -> _Reader:
        reader = _Reader(stream, self._pass_on, **self._options)
        reader.masks = self.masks
        return reader

    def _start(self, stream: _Stream) -> _Reader:
        reader = self._reader_of(stream)
        reader.start()
        return reader

    def _first_frame(self, reader: _Reader, unless: Callable[[], bool] = lambda: False) -> Frame:
        """The first that is live: a restreamer begins with all since its last keyframe."""
        while not (frame := reader.next_frame(-1, _POLL_SECONDS)):
            if reader.fault:
                raise reader.fault
            if unless() or self._stop.is_set():
                raise _Dismissed("Dismissed", "the stream is no longer wanted")
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        while not unless() and time.monotonic() < deadline:
            if not (newer := reader.next_frame(frame.number, _POLL_SECONDS)):
                break
            frame = newer
        return frame

    def _check(self, frame: Frame) -> None:
        width, height = self._shape.size
        if frame.width * frame.height >= width * height:
            sizes = f"{frame.width}x{frame.height}, and source.url only {width}x{height}"
            raise Fault("NotSmaller", f"it has {sizes}")
        ours = self.newest if self._open.state.ok else None
        if ours and likeness.views_differ(likeness.sketch(frame), likeness.sketch(ours)):
            raise Fault(_OTHER_VIEW.reason, _OTHER_VIEW.message)

    @staticmethod
    def _failed(stream: _Stream, fault: Fault) -> None:
        if not isinstance(fault, _Dismissed):
            stream.fail(fault.state)

    def _go_over(self, reader: _Reader) -> _Reader:
        """Returns the one that was in use."""
        _log.info("reading %s", reader.stream.name)
        with self._changed:
            last, self._open = self._open, reader
        self._reconnects_before = self.reconnects
        return last

    @staticmethod
    def _is_silent(reader: _Reader) -> bool:
        frame = reader.newest
        late = frame is None or time.monotonic() - frame.captured_at > SILENCE_SECONDS
        return late or not reader.state.ok

    def _tell_fault(self, reader: _Reader) -> None:
        with self._changed:
            if not reader.state.ok and reader.fault:
                self.fault, self.state = reader.fault, reader.state
        self.reconnects = self._reconnects_before + reader.reconnects

    def _pass_on(self, reader: _Reader, capture: Capture) -> None:
        with self._changed:
            if reader.stream is self._main and (frame := reader.newest):
                self._shape = Shape((frame.width, frame.height), frame.display_size)
            last = self._newest
            if reader is self._open and not (last and capture.captured_at < last.captured_at):
                self._hold(capture)

    def _frame_of(self, capture: Capture) -> Frame:
        if not self.on_substream:
            return super()._frame_of(capture)
        picture, _, captured_at, pixel_aspect = capture[:4]
        return SubstreamFrame(
            self.decoded_frames,
            captured_at,
            picture,
            pixel_aspect,
            main=self._shape,
            masks=self.masks,
        )


def _resolution_of(frame: Frame, main: Shape) -> int:
    """The main picture's long side at the scale at which this frame is enlarged neither way."""
    (width, height), own = main.display_size, max(frame.width, frame.height)
    resolution = min(frame.width / width, frame.height / height) * max(width, height)
    return own if resolution > _NEARLY * own else max(round(resolution), 1)
