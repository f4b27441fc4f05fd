"""Fuzz the search for JPEGs in a stream. Needs atheris.

python hack/fuzz/jpeg_splitting.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import sys

import atheris
import av  # noqa: F401 (imported first, so that it is not instrumented)

from freshframe_inference.protocol import BadInput

with atheris.instrument_imports(include=["freshframe_inference.camera.http.jpeg_splitter"]):
    from freshframe_inference.camera.http.jpeg_splitter import JPEG_START, JpegSplitter

SMALLEST = bytes.fromhex("ffd8 ffc0000b 08 0008 0008 01011100 ffda0008 010100003f00 1234 ffd9")
PIECES = [SMALLEST, SMALLEST[:-2], JPEG_START, b"\r\n--b\r\nContent-Length: 27\r\n\r\n"]


def check(data: bytes) -> None:
    """Only framed pictures come out, and no damage outlasts the longest segment."""
    step, stream = 1 + int.from_bytes(data[:1]), data[1:]
    for mark, piece in enumerate(PIECES, 0x81):
        stream = stream.replace(bytes([mark]), piece)
    splitter = JpegSplitter()
    try:
        found = [p for at in range(0, len(stream), step) for p in splitter.feed(stream[at:][:step])]
        later = list(splitter.feed(bytes(2**16 + 8) + b"\r\n--b\r\n\r\n" + SMALLEST))
    except BadInput:
        return
    for picture in found:
        assert picture.startswith(JPEG_START) and picture.endswith(b"\xff\xd9")
        assert picture[:-2] in stream
    assert sum(len(picture) - 2 for picture in found) <= len(stream)
    assert later[-1:] == [SMALLEST]
    assert not list(splitter.finish())


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
