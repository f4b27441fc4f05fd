"""One connection through FFmpeg: its deadlines, and its errors as faults that are safe to show."""

import errno
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import av
import av.container
import av.error

from freshframe_inference.camera import network
from freshframe_inference.camera.decoding import (
    LENIENT_METADATA,
    PIXEL_LIMIT_OPTION,
    Decoder,
    video_stream,
)
from freshframe_inference.camera.ffmpeg_log import FFmpegLog
from freshframe_inference.camera.live import Arrival, Arrivals
from freshframe_inference.protocol import Fault

# Studying a stream only delays its first picture: the size and the rate are measured later.
QUICK_START_OPTIONS = {"analyzeduration": "100000", "fpsprobesize": "0", **PIXEL_LIMIT_OPTION}
PATIENT_START_OPTIONS = {**QUICK_START_OPTIONS, "analyzeduration": "10000000"}
"""For FLV whose sound starts before its first keyframe. Only then does its video show."""
_MOST_PACKETS_READ_AT_START = 12
_LOSS = r"RTP: missed \d+ packets"
_RTSP_REFUSAL = r"method [A-Z]+ failed: (\d{3})"
_RTMP_REFUSAL = r"(?i)incorrect username|no credentials set|server error.*(auth|denied|password)"
_RTMP_ABSENCE = r"(?i)server error.*(no such|not ?found)"


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


@dataclass(frozen=True)
class FFmpegInput:
    container: av.container.InputContainer
    _log: FFmpegLog
    _deadline_seconds: float

    def packets(self, stream: av.stream.Stream) -> Iterator["av.Packet[Any]"]:
        """The stream's packets. A silence raises TimeoutError."""
        asked_at = time.monotonic()
        for packet in self.container.demux(stream):
            if _expired(asked_at, self._deadline_seconds):
                break  # on a timeout FFmpeg hands over an old picture that its parser had kept
            if packet.size:
                yield packet
                self._log.clear()
                asked_at = time.monotonic()
        if _expired(asked_at, self._deadline_seconds):
            raise TimeoutError

    def arrivals(self) -> Arrivals:
        """The video's packets, with those near a loss marked."""
        stream = video_stream(self.container)
        decoder = Decoder.of(stream)
        suspects = _MOST_PACKETS_READ_AT_START if self._log.search(_LOSS) else 0
        for packet in self.packets(stream):
            if self._log.search(_LOSS):
                suspects = max(suspects, 2)  # the parser is one picture ahead of what it returns
            yield Arrival(packet, decoder, time.monotonic(), not (suspects or packet.is_corrupt))
            suspects = max(suspects - 1, 0)


@contextmanager
def connect(
    source: str | Readable,
    name: str,
    demuxer: str | None,
    options: dict[str, str],
    deadline_seconds: float,
) -> Iterator[FFmpegInput]:
    """Open a URL or a file. Faults call it `name`."""
    opening_since: float | None = time.monotonic()
    with FFmpegLog() as log:
        try:
            with av.open(
                source,
                "r",
                format=demuxer,
                options=options,
                timeout=(2 * deadline_seconds, deadline_seconds),
                **LENIENT_METADATA,
            ) as container:
                opening_since = None
                yield FFmpegInput(container, log, deadline_seconds)
        except (av.FFmpegError, TimeoutError) as error:
            late = opening_since is not None and _expired(opening_since, deadline_seconds)
            raise _explain(error, log, name, late, deadline_seconds) from None


def tls_options(verify: bool) -> dict[str, str]:
    authorities = ssl.get_default_verify_paths().cafile
    return {"tls_verify": str(int(verify))} | ({"ca_file": authorities} if authorities else {})


def _expired(since: float, deadline_seconds: float) -> bool:
    """FFmpeg reports some timeouts as an end of file or as bad data, so the clock is asked."""
    return time.monotonic() - since > 0.9 * deadline_seconds


def _explain(
    error: av.FFmpegError | TimeoutError,
    log: FFmpegLog,
    name: str,
    late: bool,
    deadline_seconds: float,
) -> Fault:
    """Only `strerror` is quoted: the error's full text holds the URL."""
    if log.search("Failed to resolve hostname"):
        return Fault("Unreachable", f"cannot find the address of {name}")
    if log.search("Connection to .* failed"):
        return Fault("Unreachable", f"cannot connect to {name}: {error.strerror}")
    if refusal := log.search(_RTSP_REFUSAL):
        return network.refusal(name, int(refusal[1]))
    if log.search("(?i)certificate"):
        return network.certificate_rejected(name)
    if log.search(_RTMP_REFUSAL):
        return network.unauthorized(name)
    if log.search(_RTMP_ABSENCE):
        return network.not_found(name)
    if late or isinstance(error, TimeoutError | av.error.ExitError):
        return network.stalled(name, deadline_seconds)
    if isinstance(error, av.error.InvalidDataError) or log.search("Format not on whitelist"):
        return network.not_video(name)
    if isinstance(error, ConnectionError | EOFError) or error.errno == errno.EIO:
        return network.disconnected(name)
    if log.search("Server error"):
        return Fault("SourceFailed", f"{name} refused to play the stream")
    return Fault("SourceFailed", f"{name} failed: {error.strerror}")
