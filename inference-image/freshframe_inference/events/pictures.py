"""The best picture of each recent object, as the link carries it and both its ends keep it."""

import struct
import threading
from typing import NamedTuple, Self

from freshframe_inference.protocol import BadInput

KIND = 3
"""The first byte of the link's message."""
MAX_BYTES = 8 * 2**20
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


class PictureStore:
    """Drops the oldest when it is full. Any thread may use it."""

    def __init__(self) -> None:
        self._pictures: dict[str, Picture] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, object_id: str) -> Picture | None:
        return self._pictures.get(object_id)

    def revision(self, object_id: str) -> int:
        return picture.revision if (picture := self.get(object_id)) else 0

    def put(self, picture: Picture) -> None:
        with self._lock:
            if picture.revision <= self.revision(picture.id):
                return
            earlier = self.get(picture.id)
            self._pictures[picture.id] = picture
            self._bytes += len(picture.jpeg) - (len(earlier.jpeg) if earlier else 0)
            while self._bytes > MAX_BYTES:
                self._bytes -= len(self._pictures.pop(next(iter(self._pictures))).jpeg)

    def clear(self) -> None:
        with self._lock:
            self._pictures, self._bytes = {}, 0
