"""An alert's picture and clip, as the link carries them and both its ends keep them."""

import struct
from collections.abc import Iterator
from typing import NamedTuple, Self

from freshframe_inference.link.object_pictures import Picture, PictureStore
from freshframe_inference.protocol import BadInput
from freshframe_inference.protocol.alerts import MAX_CLIP_BYTES, EvidenceKind

KIND = 9
"""The first byte of the link's message."""
_HEADER = struct.Struct("<B?BII")


class Part(NamedTuple):
    """One with a `total` of 0 says that the agent has none."""

    alert: str
    kind: EvidenceKind
    offset: int
    total: int
    data: bytes

    def pack(self) -> bytes:
        name = self.alert.encode()
        head = _HEADER.pack(KIND, self.kind == "clip", len(name), self.offset, self.total)
        return head + name + self.data

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            _, is_clip, length, offset, total = _HEADER.unpack_from(data)
            end = _HEADER.size + length
            alert = struct.unpack_from(f"{length}s", data, _HEADER.size)[0].decode()
        except (struct.error, ValueError):
            raise BadInput("BadMessage", "the alert's evidence is malformed") from None
        if not offset + len(data) - end <= total <= MAX_CLIP_BYTES:
            raise BadInput("BadMessage", "the alert's evidence is too large")
        return cls(alert, "clip" if is_clip else "picture", offset, total, data[end:])


def parts_of(alert: str, kind: EvidenceKind, data: bytes, size: int) -> Iterator[Part]:
    for offset in range(0, len(data) or 1, size):
        yield Part(alert, kind, offset, len(data), data[offset : offset + size])


class EvidenceStore:
    """The newest of each kind, so that clips push out no picture. Any thread may use it."""

    def __init__(self) -> None:
        self._stores = {"picture": PictureStore(), "clip": PictureStore()}

    def has(self, alert: str, kind: EvidenceKind) -> bool:
        return self._stores[kind].revision(alert) > 0

    def get(self, alert: str, kind: EvidenceKind) -> bytes:
        return held.jpeg if (held := self._stores[kind].get(alert)) else b""

    def put(self, alert: str, kind: EvidenceKind, data: bytes) -> None:
        self._stores[kind].put(Picture(alert, 1, data))

    def clear(self) -> None:
        for store in self._stores.values():
            store.clear()
