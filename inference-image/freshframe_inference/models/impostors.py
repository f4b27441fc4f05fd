"""Says what a file is, when it is not the ONNX model that it was given as."""

import os
import re
from pathlib import Path
from typing import BinaryIO

_SIGNATURES = {
    rb"\Z": "empty",
    rb"version https://git-lfs": "a Git LFS pointer; run `git lfs pull`",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|!--|meta|script|title)": (
        "an HTML page; download the file itself, not the page that shows it"
    ),
    rb"(\xef\xbb\xbf)?\s*<": "XML, such as a server's error reply or an OpenVINO model",
    rb'(\xef\xbb\xbf)?\s*[{[]\s*["{[]': "JSON, such as a server's error reply or a model's config",
    rb"PK\x03\x04": "a torch checkpoint or a zip file; export it to ONNX, or unpack it",
    rb"\x80[\x02-\x05]": "a pickle, such as an old torch checkpoint; export it to ONNX",
    rb'.{4}\x00{4}\{"': "a safetensors file of weights; export its model to ONNX",
    rb".{4}TFL3": "a TensorFlow Lite model; convert it with tf2onnx",
    rb"\x89HDF": "a Keras model; convert it with tf2onnx",
    rb"ftrt|ptrt": "a TensorRT engine; use the ONNX file that it was built from",
    rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|.{257}ustar": "an archive; unpack it",
    rb"\xff\xd8\xff|\x89PNG": "a picture",
    rb"\x00+\Z": "blank at its start, as an unfinished download can be",
    rb"[\t\n\r -~]+\Z": "text",
}
_MAX_FIELDS = 10_000
_VARINT, _LENGTH_DELIMITED = 0, 2


def identify(path: Path) -> str | None:
    """What the file is, to follow "it is". None if it may well be a whole ONNX file."""
    try:
        with path.open("rb") as file:
            return describe(file)
    except OSError:
        return None


def describe(file: BinaryIO) -> str | None:
    start = file.read(512)
    for signature, kind in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    size = file.seek(0, os.SEEK_END)
    # An ONNX file opens with field 1, its version.
    if start.startswith(b"\x08") and (needed := _declared_size(file, size)) > size:
        return f"cut off, after {size:,} of at least {needed:,} bytes; download it again"
    return None


def _declared_size(file: BinaryIO, size: int) -> int:
    """Where the outermost fields of a protobuf message say that it ends."""
    position = 0
    for _ in range(_MAX_FIELDS):
        if position >= size:
            break
        file.seek(position)
        wire_type = (_varint(file) or 0) & 7
        if wire_type not in (_VARINT, _LENGTH_DELIMITED):
            break
        if (value := _varint(file)) is None:
            return file.tell() + 1
        position = file.tell() + (value if wire_type == _LENGTH_DELIMITED else 0)
    return position


def _varint(file: BinaryIO) -> int | None:
    value = 0
    for shift in range(0, 70, 7):
        if not (byte := file.read(1)):
            break
        value |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return value
    return None
