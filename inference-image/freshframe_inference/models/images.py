"""Decodes an uploaded picture, after its header has shown that it is safe to."""

import struct
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from freshframe_inference.protocol import MAX_FRAME_PIXELS, MAX_FRAME_SIDE, BadInput

from .arrays import Image, Size

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_JPEG_START = b"\xff\xd8"
_JPEG_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_BARE_MARKERS = frozenset({0x00, 0x01, *range(0xD0, 0xDA)})
_MAX_JPEG_SEGMENTS = 4096
_MAX_FILE_BYTES = 2**27


def decode_image(data: bytes) -> Image:
    """A JPEG or PNG as upright BGR pixels."""
    size = _declared_size(data)
    if max(size) > MAX_FRAME_SIDE or size.width * size.height > MAX_FRAME_PIXELS:
        raise BadInput(
            "FrameTooLarge",
            f"the image is {size}; the limits are {MAX_FRAME_SIDE} pixels a side "
            f"and {MAX_FRAME_PIXELS} in all",
        )
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    if image is None:
        raise _damaged()
    return cast(Image, image)


def read_image(path: Path) -> Image:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise BadInput("FrameTooLarge", f"the file is over {_MAX_FILE_BYTES >> 20} MiB")
        return decode_image(data)
    except OSError as error:
        raise BadInput("ImageInvalid", f"cannot read {path}: {error.strerror}") from None
    except BadInput as fault:
        raise BadInput(fault.state.reason, f"{path}: {fault}") from None


def _declared_size(data: bytes) -> Size:
    try:
        if data.startswith(_JPEG_START):
            return _jpeg_size(data)
        if data.startswith(_PNG_START):
            return Size(*struct.unpack_from(">II", data, len(_PNG_START)))
    except struct.error:
        raise _damaged() from None
    raise BadInput("ImageInvalid", "the image is neither a JPEG nor a PNG")


def _jpeg_size(data: bytes) -> Size:
    """Walks the segments, since a search would find the frame header of an EXIF thumbnail."""
    offset = len(_JPEG_START)
    for _ in range(_MAX_JPEG_SEGMENTS):
        lead, marker, length = struct.unpack_from(">BBH", data, offset)
        if lead != 0xFF or marker in _JPEG_BARE_MARKERS:
            break
        if marker in _JPEG_FRAME_MARKERS:
            height, width = struct.unpack_from(">HH", data, offset + 5)
            return Size(width, height)
        offset += 1 if marker == 0xFF else 2 + length
    raise _damaged()


def _damaged() -> BadInput:
    return BadInput("ImageInvalid", "the image is damaged or cut short")
