"""Holds one connection to a source, for ever, and only its newest frame."""

import logging
import random
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from freshframe_inference.camera.clips.tape import Tape
from freshframe_inference.camera.frame import Capture, Frame
from freshframe_inference.camera.rate import RateMeter
from freshframe_inference.camera.sources import Source
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.protocol import Fault, SourceInfo, State
from freshframe_inference.protocol.address import redact

DEADLINE_SECONDS = 10.0
FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 8.0
UNAUTHORIZED_RETRY_SECONDS = 60.0
"""Many cameras lock an account after a few wrong passwords in a row."""

_CONNECTED = State(ok=True, reason="Connected")
_log = logging.getLogger(__name__)


class Camera:
    """A context manager that reads `url` in a thread. It never raises: `state` names the fault.

    `credentials_dir` is a mounted Secret with the files `username` and `password`. With
    `file_root`, only files under it open, and relative paths start there. `deadline_seconds` is
    how long a camera may stay silent. `transport` and `aspect_ratio` are as in a VideoStream's
    source, and come from the environment if they are not given.
    """

    def __init__(
        self,
        url: str,
        *,
        credentials_dir: Path | None = None,
        file_root: Path | None = None,
        allow_devices: bool = False,
        deadline_seconds: float = DEADLINE_SECONDS,
        transport: str | None = None,
        aspect_ratio: str | None = None,
    ) -> None:
        self.state = State(ok=False, reason="Connecting", message=f"opening {redact(url)}")
        self.fault: Fault | None = None
        """What ended the last connection."""
        self.decoded_frames = 0
        self.reconnects = 0
        self.on_frame: Callable[[Frame], None] | None = None
        """Called in the camera's thread with each new frame."""
        self.tape: Tape | None = None
        """Set while clips are wanted."""
        self.masks = Masks()
        self._source = Source(
            url,
            credentials_dir,
            file_root,
            allow_devices,
            deadline_seconds,
            transport,
            aspect_ratio,
        )
        self._newest: Frame | None = None
        self._codec = ""
        self._rate = RateMeter()
        self._changed = threading.Condition()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="camera", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
        self._thread.join(timeout=2)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Returns at once. The connection ends with its next packet."""
        self._stop.set()
        with self._changed:
            self._changed.notify_all()

    @property
    def newest(self) -> Frame | None:
        return self._newest

    def next_frame(self, after: int, timeout: float) -> Frame | None:
        """The newest frame, once it is numbered above `after`. The first frame is number 0."""

        def newer() -> Frame | None:
            return self._newest if self._newest and self._newest.number > after else None

        with self._changed:
            self._changed.wait_for(lambda: newer() or self._stop.is_set(), timeout)
            return newer()

    @property
    def fps(self) -> float | None:
        with self._changed:
            return self._rate.fps

    @property
    def info(self) -> SourceInfo | None:
        """The newest frame's codec and upright size, and the rate at which frames have come."""
        with self._changed:
            if self._newest is None:
                return None
            return SourceInfo(
                codec=self._codec,
                width=self._newest.width,
                height=self._newest.height,
                fps=self._rate.fps,
            )

    def _run(self) -> None:
        retry_seconds = FIRST_RETRY_SECONDS
        while not self._stop.is_set():
            frames_before = self.decoded_frames
            fault = self._read_until_fault()
            if self._stop.is_set():
                return
            if fault.state != self.state:
                _log.warning("%s: %s", fault.state.reason, fault.state.message)
            with self._changed:
                self.fault, self.state = fault, fault.state
                self._rate = RateMeter()
            if self.decoded_frames > frames_before + 1:
                retry_seconds = FIRST_RETRY_SECONDS
            if fault.state.reason == "Unauthorized":
                self._wait_for_new_login()
            else:
                self._stop.wait(retry_seconds * random.uniform(0.75, 1))
                retry_seconds = min(2 * retry_seconds, LONGEST_RETRY_SECONDS)
            self.reconnects += not self._stop.is_set()

    def _read_until_fault(self) -> Fault:
        try:
            for capture in self._source.captures(self._stop):
                if self._stop.is_set():
                    break
                self._hold(capture)
        except Fault as fault:
            # A copy, since the traceback would keep the decoder and its pictures alive.
            return type(fault)(fault.state.reason, fault.state.message)
        except Exception as error:
            # The text of a library's error may quote the URL, so only its type is told.
            return Fault("SourceFailed", f"reading the source raised {type(error).__name__}")
        return Fault("Disconnected", f"{redact(self._source.url)} ended the stream")

    def _hold(self, capture: Capture) -> None:
        with self._changed:
            self._newest = frame = self._frame_of(capture)
            self._codec = capture.codec
            self.decoded_frames += 1
            self.state = _CONNECTED
            self._rate.add(capture.captured_at)
            self._changed.notify_all()
        if on_frame := self.on_frame:
            on_frame(frame)
        if tape := self.tape:
            tape.add(capture, frame)

    def _frame_of(self, capture: Capture) -> Frame:
        picture, _, captured_at, pixel_aspect = capture[:4]
        return Frame(self.decoded_frames, captured_at, picture, pixel_aspect, masks=self.masks)

    def _wait_for_new_login(self) -> None:
        """Wait out the slow retry, unless the Secret changes first."""
        for _ in range(round(UNAUTHORIZED_RETRY_SECONDS / FIRST_RETRY_SECONDS)):
            if self._stop.wait(FIRST_RETRY_SECONDS) or self._source.login_changed():
                return
