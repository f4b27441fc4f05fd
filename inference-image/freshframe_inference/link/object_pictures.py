"""The best picture of each recent object, as the link carries it and both its ends keep it."""

import logging
import os
import struct
import tempfile
import threading
import weakref
from collections import OrderedDict
from typing import IO, NamedTuple, Self

from freshframe_inference.protocol import BadInput

_log = logging.getLogger(__name__)

KIND = 3
"""The first byte of the link's message."""
MAX_BYTES = 16 * 2**20
_HEADER = struct.Struct("<BHB")


class Picture(NamedTuple):
    id: str
    """The object's."""
    revision: int
    """Rises with each better one. 0, with no JPEG, says that the agent has none."""
    jpeg: bytes

    def pack(self) -> bytes:
        name = self.id.encode()
        return _HEADER.pack(KIND, self.revision, len(name)) + name + self.jpeg

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            _, revision, length = _HEADER.unpack_from(data)
            end = _HEADER.size + length
            return cls(data[_HEADER.size : end].decode(), revision, data[end:])
        except (struct.error, ValueError):
            raise BadInput("BadMessage", "the object's picture is malformed") from None


class _Entry(NamedTuple):
    revision: int
    start: int
    """Counts every byte so far, so the place in the ring is its remainder."""
    length: int
    unwritten: bytes | None
    """The JPEG, if the file did not take it."""


class PictureStore:
    """The newest pictures, in a ring that overwrites the oldest. Any thread may use it.

    Few are ever read again, so the ring is a file and not the process's memory. It has no name, and
    so ends with the process, however that ends.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._end = 0
        self._file: IO[bytes] | None = None
        self._warned = False
        self._lock = threading.Lock()

    def get(self, object_id: str) -> Picture | None:
        with self._lock:
            if (entry := self._entries.get(object_id)) is None:
                return None
            jpeg = entry.unwritten or os.pread(self._ring(), entry.length, entry.start % MAX_BYTES)
            return Picture(object_id, entry.revision, jpeg)

    def revision(self, object_id: str) -> int:
        return entry.revision if (entry := self._entries.get(object_id)) else 0

    def put(self, picture: Picture) -> None:
        length = len(picture.jpeg)
        with self._lock:
            if picture.revision <= self.revision(picture.id) or not 0 < length <= MAX_BYTES:
                return
            room = MAX_BYTES - self._end % MAX_BYTES
            start = self._end + (room if length > room else 0)
            self._end = start + length
            unwritten = None if self._write(picture.jpeg, start % MAX_BYTES) else picture.jpeg
            self._entries[picture.id] = _Entry(picture.revision, start, length, unwritten)
            self._entries.move_to_end(picture.id)
            self._forget_overwritten()

    def clear(self) -> None:
        with self._lock:
            self._entries, self._end = OrderedDict(), 0
            if self._file:
                self._file.truncate(0)

    def _forget_overwritten(self) -> None:
        while next(iter(self._entries.values())).start < self._end - MAX_BYTES:
            self._entries.popitem(last=False)

    def _write(self, jpeg: bytes, offset: int) -> bool:
        try:
            return os.pwrite(self._ring(), jpeg, offset) == len(jpeg)
        except OSError as error:
            if not self._warned:
                _log.warning("keeping pictures in memory, as a temporary file fails: %s", error)
            self._warned = True
            return False

    def _ring(self) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file.fileno()
