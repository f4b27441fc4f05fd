import tracemalloc

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.camera.http.jpeg_splitter import MAX_JPEG_BYTES, JpegSplitter
from freshframe_inference.protocol import BadInput
from tests.camera.footage import jpeg, numbered

PLAIN = jpeg(numbered(1, 32, 16))
PICTURES = [
    PLAIN,
    PLAIN[:2] + b"\xff\xe1" + (len(PLAIN) + 2).to_bytes(2) + PLAIN + PLAIN[2:],  # a thumbnail
    *(
        cv2.imencode(".jpg", numbered(2, 48, 32), [option, 1])[1].tobytes()
        for option in (cv2.IMWRITE_JPEG_PROGRESSIVE, cv2.IMWRITE_JPEG_RST_INTERVAL)
    ),
]


@given(
    parts=st.lists(st.tuples(st.binary(max_size=20), st.sampled_from(PICTURES)), max_size=4),
    step=st.integers(1, 700),
)
def test_pictures_come_out_whole_however_the_bytes_are_cut(parts, step):
    stream = b"".join(junk.replace(b"\xd8", b"") + picture for junk, picture in parts)
    splitter = JpegSplitter()
    found = [p for at in range(0, len(stream), step) for p in splitter.feed(stream[at : at + step])]
    assert found == [picture for _, picture in parts]


@pytest.mark.parametrize(("boundary", "first_cut"), [(b"\r\n--frame\r\n\r\n", 0), (b"", 20)])
def test_a_picture_that_was_cut_short_spares_the_next(boundary, first_cut):
    for cut in range(first_cut, len(PLAIN)):
        assert list(JpegSplitter().feed(PLAIN[:cut] + boundary + PLAIN))[-1:] == [PLAIN], cut


def test_junk_between_pictures_is_not_kept():
    splitter, junk = JpegSplitter(), bytes(2**16)
    tracemalloc.start()
    found = [picture for _ in range(300) for picture in splitter.feed(junk)]
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 5 * 2**20
    assert [*found, *splitter.feed(PLAIN)] == [PLAIN]


def test_an_endless_picture_is_refused():
    with pytest.raises(BadInput, match="32 MiB"):
        list(JpegSplitter().feed(PLAIN[:-2] + bytes(MAX_JPEG_BYTES)))
