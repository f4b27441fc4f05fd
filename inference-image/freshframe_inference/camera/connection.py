"""One connection through FFmpeg: its deadlines, and its errors as faults that are safe to show."""

import errno
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import av
import av.container
import av.error

from freshframe_inference.camera.address import INSECURE_SUFFIX, Address
from freshframe_inference.camera.decoding import PIXEL_LIMIT_OPTION, Decoder, video_stream
from freshframe_inference.camera.ffmpeg_log import FFmpegLog
from freshframe_inference.camera.live import Arrival, Arrivals
from freshframe_inference.protocol import BadInput, Fault

# Studying a stream only delays its first picture: the size and the rate are measured later.
QUICK_START_OPTIONS = {"analyzeduration": "100000", "fpsprobesize": "0", **PIXEL_LIMIT_OPTION}
_MOST_PACKETS_READ_AT_START = 12
_LOSS = r"RTP: missed \d+ packets"
_MAX_LOGIN_CHARACTERS = {"rtsp": 127, "rtsps": 127, "http": 1023, "https": 1023}
"""FFmpeg cuts a longer login short without a word, which would read as a wrong password."""


@dataclass(frozen=True)
class Connection:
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
    url: str, name: str, demuxer: str | None, options: dict[str, str], deadline_seconds: float
) -> Iterator[Connection]:
    """Open `url`. Faults call it `name`."""
    opening_since: float | None = time.monotonic()
    with FFmpegLog() as log:
        try:
            with av.open(
                url,
                "r",
                format=demuxer,
                options=options,
                timeout=(2 * deadline_seconds, deadline_seconds),
                metadata_errors="ignore",
            ) as container:
                opening_since = None
                yield Connection(container, log, deadline_seconds)
        except (av.FFmpegError, TimeoutError) as error:
            late = opening_since is not None and _expired(opening_since, deadline_seconds)
            raise _explain(error, log, name, late, deadline_seconds) from None


@contextmanager
def connect_to(
    address: Address, demuxer: str | None, options: dict[str, str], deadline_seconds: float
) -> Iterator[Connection]:
    options = {
        "timeout": str(round(deadline_seconds * 1e6)),
        "tls_verify": str(int(address.verify_certificate)),
        **options,
    }
    if authorities := ssl.get_default_verify_paths().cafile:
        options["ca_file"] = authorities
    name = f"{address.scheme}://{address.host}"
    with connect(_with_login(address), name, demuxer, options, deadline_seconds) as connection:
        yield connection


def _expired(since: float, deadline_seconds: float) -> bool:
    """FFmpeg reports some timeouts as an end of file or as bad data, so the clock is asked."""
    return time.monotonic() - since > 0.9 * deadline_seconds


def _with_login(address: Address) -> str:
    user_part = ""
    if login := address.login:
        user_part = ":".join(
            quote(text, safe="!$&'()*,;=") for text in (login.username, login.password)
        )
        if len(user_part) > (limit := _MAX_LOGIN_CHARACTERS[address.scheme]):
            message = f"the username and password take over {limit} characters, percent-encoded"
            raise BadInput("LoginTooLong", message)
        user_part += "@"
    return f"{address.scheme}://{user_part}{address.host}{address.target}"


def _explain(
    error: av.FFmpegError | TimeoutError,
    log: FFmpegLog,
    name: str,
    late: bool,
    deadline_seconds: float,
) -> Fault:
    """Only `strerror` is quoted: the error's full text holds the URL."""
    if isinstance(error, av.error.HTTPUnauthorizedError | av.error.HTTPForbiddenError):
        return Fault("Unauthorized", f"{name} refused the login: check the username and password")
    if isinstance(error, av.error.HTTPNotFoundError):
        return Fault("StreamNotFound", f"{name} has no stream at that path")
    if log.search("Failed to resolve hostname"):
        return Fault("Unreachable", f"cannot find the address of {name}")
    if log.search("Connection to .* failed"):
        return Fault("Unreachable", f"cannot connect to {name}: {error.strerror}")
    if log.search("(?i)certificate"):
        return Fault(
            "CertificateRejected",
            f"the certificate of {name} is not trusted for that host;"
            f" end the URL with {INSECURE_SUFFIX} to accept any",
        )
    if log.search("Protocol .* not on whitelist"):
        return Fault("ProtocolNotAllowed", f"{name} leads to a protocol that may not be opened")
    if late or isinstance(error, TimeoutError | av.error.ExitError):
        return Fault("Stalled", f"{name} sent nothing for {deadline_seconds:g} s")
    if isinstance(error, av.error.InvalidDataError) or log.search("Format not on whitelist"):
        return Fault("NotVideo", f"{name} answered with something other than video")
    if isinstance(error, ConnectionError | EOFError) or error.errno == errno.EIO:
        return Fault("Disconnected", f"{name} closed the connection")
    return Fault("SourceFailed", f"{name} failed: {error.strerror}")
