"""What an agent that watches says of one frame, as a binary message of the link's version 2."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from freshframe_inference.imaging.geometry import WHOLE, Box, Region
from freshframe_inference.imaging.pictures import crop
from freshframe_inference.link.messages import MAX_TRACKS, Upload
from freshframe_inference.protocol import MAX_FRAME_SIDE, BadInput

KIND = 2
"""The first byte. That of an `Upload` is 0 or 1."""
MAX_REGIONS = 16
CAMERA = 2**32 - 1
"""The key under which the motion of the whole picture is told, as if it were a track's."""
_HEADER = struct.Struct("<BQdHHHHH???BBBBI")
_MOTION = struct.Struct("<IffB")
_REGION = struct.Struct("<fffffI")
_FARTHEST_SHIFT, _WIDEST_PIXEL = 1e4, 4


class Sign(IntFlag):
    """What the agent can tell of a tracked object."""

    FLOW_FAILED = 1
    """Its pixels could not be found again."""
    CHECKED = 2
    """One of this frame's regions shows it well enough that the model should find it."""
    INTACT = 4
    """Its pixels are as they were when the model last found it."""
    ASTRAY = 8
    """Its flow failed a while ago, and no look has been paid for since. Results leave it out."""


class Motion(NamedTuple):
    """How far an object has moved in all since the agent heard of it, in fractions of the frame.

    Since it is a total, a message that is lost or overtaken leaves no error behind.
    """

    dx: float
    dy: float
    signs: int = 0


@dataclass(slots=True)
class Observation:
    number: int
    captured_at: float
    size: tuple[int, int]
    """Of the source, in the pixels of results."""
    display_size: tuple[int, int]
    """The same in square pixels."""
    resolution: int
    changed: bool = False
    """Whether it differs from what the model last saw, in a way that has ever mattered."""
    active: bool = False
    """Whether anything calls for looks: such a change, or an object on the move."""
    urgent: bool = False
    """Whether the regions are sent for something new, and not as a routine check."""
    motions: Mapping[int, Motion] = field(default_factory=dict)
    regions: tuple[tuple[Region, bytes], ...] = ()
    """For the model to look at, each with its JPEG."""
    moving: NDArray[np.uint8] | None = None
    """With regions: a grid over the frame that is 1 where something moves."""
    picture: bytes = b""
    """The whole frame as a JPEG, for people to see."""
    unwatched: bool = False
    """Whether it stands for an `Upload`, and so says nothing of what has changed."""

    @classmethod
    def of(cls, upload: Upload) -> Self:
        """A whole frame is a look with one region. Its size is 0 if only its JPEG tells."""
        size, regions = (
            (upload.width, upload.height),
            ((Region(WHOLE, upload.resolution), upload.jpeg),),
        )
        made = cls(upload.number, upload.captured_at, size, size, upload.resolution, active=True)
        made.regions, made.picture, made.unwatched = regions, upload.jpeg, True
        return made

    def moving_part(self, box: Box) -> float:
        """Of the box, in which something moves."""
        return 0 if self.moving is None else float(crop(self.moving, box).mean())

    def pack(self) -> bytes:
        rows, columns = (0, 0) if self.moving is None else self.moving.shape
        sizes = (*self.size, *self.display_size, self.resolution)
        flags = (self.changed, self.active, self.urgent)
        counts = (len(self.motions), len(self.regions), rows, columns, len(self.picture))
        parts = [_HEADER.pack(KIND, self.number, self.captured_at, *sizes, *flags, *counts)]
        parts += [_MOTION.pack(key, *motion) for key, motion in self.motions.items()]
        for region, jpeg in self.regions:
            parts += [_REGION.pack(*region.box, region.wanted, len(jpeg)), jpeg]
        if self.moving is not None:
            parts.append(np.packbits(self.moving).tobytes())
        return b"".join([*parts, self.picture])

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            return cls._unpack(data)
        except (struct.error, ValueError) as error:
            raise BadInput("BadMessage", f"the observation is malformed: {error}") from None

    @classmethod
    def _unpack(cls, data: bytes) -> Self:
        header = _HEADER.unpack_from(data)
        (_, number, captured_at), sizes, flags = header[:3], header[3:8], header[8:11]
        motion_count, region_count, rows, columns, picture_bytes = header[11:]
        if (
            not math.isfinite(captured_at)
            or not all(sizes)
            or max(*sizes[:2], max(sizes[2:4]) / _WIDEST_PIXEL) > MAX_FRAME_SIDE
        ):
            raise ValueError("it has no capture time, or an impossible size")
        if motion_count > MAX_TRACKS or region_count > MAX_REGIONS:
            raise ValueError("it has too many objects or regions")
        made = cls(number, captured_at, sizes[:2], sizes[2:4], sizes[4], *flags)
        at = _HEADER.size + motion_count * _MOTION.size
        made.motions = motions = {}
        for key, dx, dy, signs in _MOTION.iter_unpack(data[_HEADER.size : at]):
            if not abs(dx) + abs(dy) < _FARTHEST_SHIFT:
                raise ValueError("a motion is no number")
            motions[key] = Motion(dx, dy, signs)
        for _ in range(region_count):
            left, top, right, bottom, wanted, length = _REGION.unpack_from(data, at)
            if not (0 <= left < right <= 1 and 0 <= top < bottom <= 1 and 1 <= wanted < math.inf):
                raise ValueError("a region lies outside the frame")
            at += _REGION.size + length
            made.regions += ((Region((left, top, right, bottom), wanted), data[at - length : at]),)
        if cells := rows * columns:
            bits = np.frombuffer(data, np.uint8, -(-cells // 8), at)
            made.moving, at = np.unpackbits(bits)[:cells].reshape(rows, columns), at + len(bits)
        if at + picture_bytes != len(data):
            raise ValueError("its parts do not add up to its length")
        made.picture = data[at:]
        return made


def counts_of(data: bytes) -> tuple[int, int]:
    """The motions and the regions of a packed observation."""
    return _HEADER.unpack_from(data)[11:13]
