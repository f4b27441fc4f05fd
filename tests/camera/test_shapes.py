"""Pixels that are not square: the model sees true shapes, and sizes stay the source's."""

from fractions import Fraction

import cv2
import numpy as np
import pytest

from freshframe.resources.source import Source
from freshframe_inference.camera import Camera, file_frames
from testbed.rtsp_server import RtspServer, recording
from tests.camera.footage import jpeg, next_frame, pixels, write_clip
from tests.camera.http_camera import HttpCamera, document


def squeezed_disc(size, pixel_aspect):
    image = np.zeros((size[1], size[0], 3), np.uint8)
    axes = (round(size[1] / 4 / pixel_aspect), size[1] // 4)
    return cv2.ellipse(image, (size[0] // 2, size[1] // 2), axes, 0, 0, 360, (255,) * 3, -1)


def disc_clip(path, size, pixel_aspect, frames=1, **settings):
    images = [squeezed_disc(size, pixel_aspect)] * frames
    return write_clip(path, images, sample_aspect_ratio=pixel_aspect, **settings)


def is_round(frame, long_side=320):
    _, _, width, height = cv2.boundingRect((pixels(frame, long_side)[..., 1] > 127).view(np.uint8))
    return width == pytest.approx(height, rel=0.04)


@pytest.mark.parametrize(
    ("name", "size", "pixel_aspect", "settings"),
    [
        ("a.mp4", (704, 480), Fraction(10, 11), {}),
        ("a.ts", (704, 480), Fraction(40, 33), {}),
        ("a.h264", (960, 1080), Fraction(2), {}),
        ("a.mkv", (704, 240), Fraction(5, 11), {"codec": "libx265"}),
        ("a.avi", (240, 270), Fraction(2), {"codec": "mjpeg", "pix_fmt": "yuvj420p"}),
        ("a.mp4", (240, 270), Fraction(2), {"rotation": 90}),
        ("a.mp4", (960, 1080), Fraction(1), {}),
    ],
)
def test_a_disc_is_round_at_every_resolution(tmp_path, name, size, pixel_aspect, settings):
    frame = next(file_frames(disc_clip(tmp_path / name, size, pixel_aspect, 3, **settings)))
    assert is_round(frame, 320) and is_round(frame, 8192)
    assert max(pixels(frame, 320).shape) == 320
    assert (frame.width, frame.height) == (size[::-1] if "rotation" in settings else size)
    assert pixels(frame).shape[1::-1] == frame.display_size


def test_the_container_overrules_the_video(tmp_path):
    clip = tmp_path / "a.mp4"
    write_clip(clip, [squeezed_disc((240, 270), 2)], sample_aspect_ratio=Fraction(3, 2))
    clip.write_bytes(clip.read_bytes().replace(b"pasp\0\0\0\3", b"pasp\0\0\0\4"))
    assert is_round(next(file_frames(clip)))


@pytest.mark.parametrize(("rotation", "shape"), [(0, "16:9"), (90, "9:16")])
def test_a_stated_aspect_ratio_overrules_the_camera(tmp_path, monkeypatch, rotation, shape):
    clip = write_clip(tmp_path / "a.mp4", [squeezed_disc((240, 270), 2)], rotation=rotation)
    for pair in Source(url=str(clip), aspect_ratio=shape).agent_environment().items():
        monkeypatch.setenv(*pair)
    with Camera(str(clip)) as camera:
        assert is_round(next_frame(camera))


def test_1080n_is_known_by_its_size_where_nothing_is_declared(tmp_path):
    (frame,) = file_frames(write_clip(tmp_path / "a.h264", [squeezed_disc((960, 1080), 2)]))
    assert is_round(frame)


def test_the_shape_may_change_in_mid_stream(tmp_path):
    shapes = [Fraction(2), Fraction(1), Fraction(1, 2)]
    parts = [disc_clip(tmp_path / "a.h264", (320, 240), shape).read_bytes() for shape in shapes]
    (tmp_path / "all.h264").write_bytes(b"".join(parts))
    assert [is_round(frame) for frame in file_frames(tmp_path / "all.h264")] == [True] * 3


def test_a_live_camera_keeps_its_own_size(tmp_path):
    clip = disc_clip(tmp_path / "a.mp4", (240, 270), Fraction(2), frames=100)
    with RtspServer({"/main": recording(clip)}) as server, Camera(server.url("/main")) as camera:
        assert is_round(next_frame(camera))
        assert (camera.info.width, camera.info.height) == (240, 270)


@pytest.mark.parametrize(("density", "pixel_aspect"), [((2, 1), 2), ((1, 300), 1)])
def test_a_snapshot_declares_its_shape_unless_that_is_absurd(density, pixel_aspect):
    picture = bytearray(jpeg(squeezed_disc((240, 270), pixel_aspect)))
    picture[14:18] = b"".join(number.to_bytes(2) for number in density)
    with HttpCamera(document(bytes(picture))) as server, Camera(server.url()) as camera:
        assert is_round(next_frame(camera))
