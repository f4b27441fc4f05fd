"""What an RTSP connection carries: text messages, with binary packets between them (RFC 2326)."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

MAX_MESSAGE_BYTES = 2**17

_PACKET_HEAD = struct.Struct(">BBH")
"""A dollar sign, the channel and the length."""
_DOLLAR = ord("$")
_LONGEST_LINE = 8192
_START = re.compile(rb"\$|(?:RTSP|HTTP)/\d\.\d +\d{3}|[A-Z_]{4,16} \S{1,8000} RTSP/\d\.\d\r?\n")
_BLANK_LINE = re.compile(rb"\n\r?\n")


@dataclass(frozen=True, repr=False)
class RtspMessage:
    start_line: str
    headers: tuple[tuple[str, str], ...]
    body: bytes = field(default=b"")

    @property
    def status(self) -> int | None:
        """None in a request."""
        found = re.match(r"(?:RTSP|HTTP)/\S+ +([0-9]{3})", self.start_line)
        return int(found[1]) if found else None

    @property
    def method(self) -> str:
        return self.start_line.partition(" ")[0]

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key.lower() == name.lower()]

    def get(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def with_headers(self, changes: dict[str, str]) -> Self:
        names = {name.lower() for name in changes}
        kept = (header for header in self.headers if header[0].lower() not in names)
        return replace(self, headers=(*changes.items(), *kept))

    def __bytes__(self) -> bytes:
        lines = [self.start_line, *(f"{name}: {value}" for name, value in self.headers), "", ""]
        return "\r\n".join(lines).encode("latin-1") + self.body


def interleave(channel: int, packet: bytes) -> bytes:
    return _PACKET_HEAD.pack(_DOLLAR, channel, len(packet)) + packet


class Splitter:
    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> Iterator[RtspMessage | bytes]:
        """The messages and the runs of whole packets that `data` completes. Junk is skipped.

        Raises ValueError on a message that is too long.
        """
        self._buffer += data
        while start := _START.search(self._buffer):
            self._buffer = self._buffer[start.start() :]
            taken = self._take_packets() if self._buffer[0] == _DOLLAR else self._take_message()
            if not taken:
                return
            yield taken
        self._buffer = self._buffer[-_LONGEST_LINE:]

    def _take_packets(self) -> bytes:
        buffer, end = self._buffer, 0
        while end + _PACKET_HEAD.size <= len(buffer):
            mark, _, length = _PACKET_HEAD.unpack_from(buffer, end)
            if mark != _DOLLAR or end + _PACKET_HEAD.size + length > len(buffer):
                break
            end += _PACKET_HEAD.size + length
        self._buffer = buffer[end:]
        return buffer[:end]

    def _take_message(self) -> RtspMessage | None:
        blank = _BLANK_LINE.search(self._buffer)
        head = self._buffer[: blank.start()] if blank else self._buffer
        first, *lines = (line.decode("latin-1") for line in head.splitlines())
        pairs = (line.partition(":") for line in lines)
        message = RtspMessage(first, tuple((name.strip(), text.strip()) for name, _, text in pairs))
        length = re.match(r"[0-9]{0,12}", message.get("Content-Length"))
        end = blank.end() + int((length and length[0]) or 0) if blank else len(head)
        if end > MAX_MESSAGE_BYTES:
            raise ValueError("the message is too long")
        if blank is None or end > len(self._buffer):
            return None
        message = replace(message, body=self._buffer[blank.end() : end])
        self._buffer = self._buffer[end:]
        return message
