"""Finds the JPEGs in a stream of bytes by their own markers.

Cameras get multipart boundaries and lengths wrong in many ways, so neither is read. A picture is
given out at its last byte, not when the next one starts.
"""

import re
import struct
from collections.abc import Iterator

from freshframe_inference.camera.decoding import check_size
from freshframe_inference.protocol import BadInput

MAX_JPEG_BYTES = 32 * 2**20

_START = b"\xff\xd8\xff"
_START_CODE, _END_CODE = 0xD8, 0xD9
_SIZE_CODES = (0xC0, 0xC1, 0xC2)
_SEGMENT_HEAD = struct.Struct(">HxHH")
"""A segment's length, then the height and width if it is one that gives the size."""
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
"""Any marker but the restarts, which are part of the compressed data."""


class JpegSplitter:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._scanned = 0
        """How far the picture at the buffer's start has been walked; 0 between pictures."""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """The pictures that `data` completes."""
        self._buffer += data
        while (self._scanned or self._find_start()) and (end := self._find_end()):
            picture = bytes(self._buffer[:end])
            del self._buffer[:end]
            self._scanned = 0
            yield picture
        if len(self._buffer) > MAX_JPEG_BYTES:
            raise BadInput(
                "FrameTooLarge", f"a JPEG is past the limit of {MAX_JPEG_BYTES >> 20} MiB"
            )

    def _find_start(self) -> bool:
        start = self._buffer.find(_START)
        if start < 0:
            del self._buffer[: 1 - len(_START)]
            return False
        del self._buffer[:start]
        self._scanned = 2
        return True

    def _find_end(self) -> int | None:
        buffer = self._buffer
        while marker := _MARKER.search(buffer, self._scanned):
            start, end = marker.span()
            if buffer[end - 1] == _END_CODE:
                return end
            if buffer[end - 1] == _START_CODE:  # the picture before was cut short
                del buffer[:start]
                self._scanned = 2
            elif end + _SEGMENT_HEAD.size <= len(buffer):
                length, height, width = _SEGMENT_HEAD.unpack_from(buffer, end)
                if buffer[end - 1] in _SIZE_CODES:
                    check_size(width, height)
                self._scanned = end + length  # past the segment, which may hold a whole thumbnail
            else:
                self._scanned = start
                return None
        self._scanned = max(self._scanned, len(buffer) - 1)
        return None
