"""Finds the JPEGs in a stream of bytes by their own markers.

Cameras get multipart boundaries and lengths wrong in many ways, so neither is relied on. A picture
is given out at its last byte, not when the next one starts. One with no end marker is given one,
and the decoder judges whether it is whole.
"""

import re
import struct
from collections.abc import Iterator

from freshframe_inference.camera.decoding import check_size
from freshframe_inference.protocol import BadInput

MAX_JPEG_BYTES = 32 * 2**20
JPEG_START = b"\xff\xd8\xff"

_END = b"\xff\xd9"
_START_CODE, _END_CODE, _SCAN_CODE = 0xD8, 0xD9, 0xDA
_SIZE_CODES = (0xC0, 0xC1, 0xC2)
_APPLICATION_CODES = range(0xE0, 0xF0)
_SEGMENT_HEAD = struct.Struct(">HxHH")
"""A segment's length, then the height and width if it is one that gives the size."""
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
"""Any marker but the restarts, which are part of the compressed data."""
_PART_HEAD_BYTES = 1024
_PART_HEAD = re.compile(rb"(?:\r?\n)?--[\t\r\n -~]*\Z")
_PART_LENGTH = re.compile(rb"(?i)content-length: *(\d{1,9})")


class JpegSplitter:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._scanned = 0
        """How far the picture at the buffer's start has been walked; 0 between pictures."""
        self._skipped_from: int | None = None
        """The start of the segment that the walk has just stepped over."""
        self._has_scan, self._size = False, (0, 0)
        self._declared_bytes: int | None = None
        self._ends_as_declared = False
        """Whether the last picture had no end marker, and just the length of its part."""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """The pictures that `data` completes."""
        self._buffer += data
        while (self._scanned or self._find_start()) and (end := self._find_end()):
            yield from self._take(end)
        if len(self._buffer) > MAX_JPEG_BYTES:
            raise BadInput(
                "FrameTooLarge", f"a JPEG is past the limit of {MAX_JPEG_BYTES >> 20} MiB"
            )

    def finish(self) -> Iterator[bytes]:
        """The picture that the end of the stream completes, if there is one."""
        if self._scanned:
            yield from self._take(self._before_part_head(len(self._buffer)))

    def _take(self, end: int) -> Iterator[bytes]:
        picture, has_scan = bytes(self._buffer[:end]), self._has_scan
        del self._buffer[:end]
        self._scanned, self._skipped_from, self._has_scan, self._size = 0, None, False, (0, 0)
        self._ends_as_declared = end == self._declared_bytes and not picture.endswith(_END)
        if has_scan:
            yield picture.removesuffix(_END) + _END

    def _find_start(self) -> bool:
        start = self._buffer.find(JPEG_START)
        if start < 0:
            del self._buffer[:-_PART_HEAD_BYTES]
            return False
        lengths = _PART_LENGTH.findall(self._buffer, max(0, start - _PART_HEAD_BYTES), start)
        self._declared_bytes = int(lengths[-1]) if lengths else None
        del self._buffer[:start]
        self._scanned = 2
        return True

    def _find_end(self) -> int | None:
        buffer = self._buffer
        while True:
            if next_picture := self._start_inside_skipped_segment():
                return self._before_part_head(next_picture)
            if self._scanned + 2 > len(buffer):
                return self._declared_end()
            if not (marker := _MARKER.search(buffer, self._scanned)):
                self._scanned = len(buffer) - 1
                return self._declared_end()
            start, end = marker.span()
            code = buffer[end - 1]
            if code == _END_CODE:
                return end
            if code == _START_CODE:
                return self._before_part_head(start)
            if code == _SCAN_CODE:
                check_size(*self._size)
                self._scanned, self._has_scan = end, True
            elif end + _SEGMENT_HEAD.size <= len(buffer):
                length, height, width = _SEGMENT_HEAD.unpack_from(buffer, end)
                if code in _SIZE_CODES and not self._has_scan:
                    self._size = width, height
                # Past the segment, which may hold a whole thumbnail.
                self._scanned, self._skipped_from = end + length, end
            else:
                self._scanned = start
                return None

    def _start_inside_skipped_segment(self) -> int | None:
        """If the picture was cut short in a segment, that segment's length spans the next one."""
        if (begin := self._skipped_from) is None:
            return None
        buffer, end = self._buffer, self._scanned
        start = buffer.find(JPEG_START, begin, end + len(JPEG_START) - 1)
        is_settled = end + len(JPEG_START) - 1 <= len(buffer)
        if is_settled:
            self._skipped_from = None
        if start < 0:
            return None
        is_thumbnail = buffer[begin - 1] in _APPLICATION_CODES and buffer[start - 1] != ord("\n")
        return None if is_thumbnail and (not is_settled or buffer[end] == 0xFF) else start

    def _declared_end(self) -> int | None:
        end = self._declared_bytes
        has_come = end is not None and len(JPEG_START) <= end <= len(self._buffer)
        return end if self._ends_as_declared and self._has_scan and has_come else None

    def _before_part_head(self, end: int) -> int:
        """Leave out the next part's boundary and headers, which would decode as picture."""
        found = _PART_HEAD.search(self._buffer, max(2, end - _PART_HEAD_BYTES), end)
        return found.start() if found else end
