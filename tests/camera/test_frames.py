"""What `Frame.jpeg` makes of pictures of every shape."""

import cv2
import numpy as np
import pytest

from freshframe_inference.camera import file_frames
from tests.camera.footage import numbered, numbered_clip, pixels, write_clip


def only_frame(path, image, **options):
    (frame,) = file_frames(write_clip(path, [image], **options))
    return frame


def test_it_scales_down_never_up_and_always_alike(tmp_path):
    first, second = file_frames(numbered_clip(tmp_path / "a.mp4", frames=2))
    before = first.jpeg(80)
    assert pixels(second, 80).shape == (48, 80, 3)
    assert pixels(first, 640).shape == (96, 160, 3)
    assert first.jpeg(80) == before
    assert len(first.jpeg(80, quality=30)) < len(before) < len(first.jpeg(80, quality=95))


def test_fine_detail_is_averaged_not_aliased(tmp_path):
    stripes = np.zeros((96, 600, 3), np.uint8)
    stripes[:, ::5] = 255
    small = pixels(only_frame(tmp_path / "a.mkv", stripes, codec="ffv1"), 120)
    assert np.abs(small[:, 1:-1].astype(int) - 51).max() <= 6


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"colorspace": 1, "color_range": 1},
        {"colorspace": 1, "color_range": 2},
        {"pix_fmt": "yuv420p10le", "codec": "ffv1"},
        {"pix_fmt": "yuvj422p", "codec": "mjpeg"},
    ],
    ids=["untagged", "bt709", "full range", "10 bits", "jpeg"],
)
@pytest.mark.parametrize("long_side", [64, 128])
def test_colours_keep_their_values(tmp_path, settings, long_side):
    colours = np.array([[(0, 0, 0), (255, 255, 255), (30, 30, 220), (40, 200, 40)]], np.uint8)
    image = cv2.resize(colours, (128, 32), interpolation=cv2.INTER_NEAREST)
    seen = pixels(only_frame(tmp_path / "a.mkv", image, **settings), long_side)
    centres = seen[long_side // 8, long_side // 8 :: long_side // 4]
    assert np.abs(centres.astype(int) - colours[0]).max() <= 6


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "gray"])
@pytest.mark.parametrize("size", [(161, 97), (333, 31), (17, 99)])
@pytest.mark.parametrize("long_side", [77, 640])
def test_odd_sizes_and_greyscale_have_clean_edges(tmp_path, pix_fmt, size, long_side):
    colour = (180, 180, 180) if pix_fmt == "gray" else (200, 120, 40)
    image = np.full((size[1], size[0], 3), colour, np.uint8)
    frame = only_frame(tmp_path / "a.mkv", image, codec="ffv1", pix_fmt=pix_fmt)
    seen = pixels(frame, long_side)
    assert (frame.width, frame.height) == size
    assert max(seen.shape[:2]) == min(long_side, max(size))
    assert np.abs(seen.astype(int) - colour).max() <= 6


@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_rotation_metadata_gives_upright_frames(tmp_path, degrees):
    stored = numbered(5)
    upright = np.ascontiguousarray(np.rot90(stored, degrees // 90))
    frame = only_frame(tmp_path / "a.mp4", stored, rotation=degrees)
    assert (frame.height, frame.width) == upright.shape[:2]
    assert cv2.PSNR(pixels(frame), upright) > 25
    assert b"Exif" not in frame.jpeg(160)


def test_a_change_of_size_in_mid_stream_is_followed(tmp_path):
    sizes = [(160, 96), (96, 128)]
    parts = [numbered_clip(tmp_path / "part.h264", 3, size).read_bytes() for size in sizes]
    (tmp_path / "both.h264").write_bytes(b"".join(parts))
    seen = list(file_frames(tmp_path / "both.h264"))
    assert [(frame.width, frame.height) for frame in seen] == [sizes[0]] * 3 + [sizes[1]] * 3
    assert cv2.PSNR(pixels(seen[3]), numbered(0, *sizes[1])) > 25
