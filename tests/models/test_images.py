import contextlib
import io
import struct

import cv2
import numpy as np
import PIL.Image
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.models import decode_image
from freshframe_inference.protocol import BadInput
from tests.models.graphs import picture

NOISE = np.random.default_rng(0).integers(0, 256, (31, 45, 3), np.uint8)


def encoded(suffix, image=NOISE, *options):
    return cv2.imencode(suffix, image, options)[1].tobytes()


def reason(data):
    with pytest.raises(BadInput) as caught:
        decode_image(data)
    return caught.value.state.reason


@pytest.mark.parametrize(
    "data",
    [
        encoded(".jpg"),
        encoded(".jpg", NOISE[..., 0]),
        encoded(".jpg", NOISE, cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        b"\xff\xd8\xff\xff" + encoded(".jpg")[2:],
        encoded(".png", np.dstack([NOISE, NOISE[..., 0]])),
        encoded(".png", NOISE.astype(np.uint16)),
    ],
    ids=["baseline", "grey", "progressive", "fill bytes", "alpha", "16 bits"],
)
def test_every_kind_comes_out_as_three_bytes_a_pixel(data):
    image = decode_image(data)
    assert (image.shape, image.dtype) == ((31, 45, 3), np.uint8)


def test_the_order_is_bgr():
    assert decode_image(encoded(".png", picture(1, 1, (1, 2, 3)))).tolist() == [[[1, 2, 3]]]


def test_a_rotated_photograph_comes_out_upright():
    file, exif = io.BytesIO(), PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.fromarray(NOISE).save(file, "JPEG", exif=exif)
    assert decode_image(file.getvalue()).shape == (45, 31, 3)


@pytest.mark.parametrize(("width", "height"), [(8193, 8), (8, 65000), (8000, 8000)])
def test_a_huge_frame_is_refused_from_its_header(width, height, monkeypatch):
    jpeg, png = encoded(".jpg"), encoded(".png")
    at = jpeg.index(b"\xff\xc0") + 5
    huge = jpeg[:at] + struct.pack(">HH", height, width) + jpeg[at + 4 :]
    thumbnail = b"\xff\xe1" + struct.pack(">H", len(jpeg) + 2) + jpeg
    monkeypatch.delattr(cv2, "imdecode")
    assert reason(huge) == reason(huge[:2] + thumbnail + huge[2:]) == "FrameTooLarge"
    assert reason(png[:16] + struct.pack(">II", width, height) + png[24:]) == "FrameTooLarge"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"<html>",
        b"\xff\xd8",
        b"\xff\xd8" + b"\xff" * 2**20,
        encoded(".bmp"),
        encoded(".jpg")[:1200],
        encoded(".png")[:1200],
    ],
    ids=["empty", "text", "start only", "endless fill", "BMP", "half a JPEG", "half a PNG"],
)
def test_garbage_is_refused(data):
    assert reason(data) == "ImageInvalid"


@given(st.sampled_from([".jpg", ".png"]), st.integers(0, 700), st.binary(min_size=1, max_size=4))
def test_damage_gives_a_picture_or_bad_input(suffix, offset, junk):
    data = encoded(suffix)
    with contextlib.suppress(BadInput):
        assert decode_image(data[:offset] + junk + data[offset + len(junk) :]).shape[2] == 3
