import os
import time

import numpy as np
import pytest

from freshframe_inference.camera import Camera, device, file_frames
from freshframe_inference.protocol import Fault
from testbed import needs
from tests.camera.footage import (
    SLICED,
    drawn_number,
    first_fault,
    frames,
    next_frame,
    numbered_clip,
    until,
    write_clip,
)


@pytest.fixture
def clip(tmp_path):
    return numbered_clip(tmp_path / "gate 100%d.mp4", frames=7, fps=50)


def test_a_file_loops_and_its_numbers_name_its_frames(clip):
    assert [drawn_number(frame) for frame in file_frames(clip)] == list(range(7))
    with Camera(str(clip)) as camera:
        seen = list(frames(camera, 20))
    assert [drawn_number(frame) for frame in seen] == [frame.number % 7 for frame in seen]
    assert (camera.state.reason, camera.reconnects) == ("Connected", 0)


def test_a_file_never_plays_faster_than_its_rate(clip):
    started = time.monotonic()
    with Camera(clip.as_uri()) as camera:
        frame = next_frame(camera, after=15)
    assert started + frame.number / 50 <= frame.captured_at <= time.monotonic()


def test_a_file_with_no_timestamps_plays_and_its_rate_is_measured(tmp_path):
    with Camera(str(numbered_clip(tmp_path / "bare.h264"))) as camera:
        assert until(lambda: camera.info and camera.info.fps) > 0
        assert (camera.info.codec, camera.info.width, camera.info.height) == ("h264", 160, 96)


def test_a_jump_of_an_hour_is_not_waited_for(tmp_path):
    clip = numbered_clip(tmp_path / "jump.mkv", frames=4, ticks=[0, 1, 90_000, 90_001])
    with Camera(str(clip)) as camera:
        times = [frame.captured_at for frame in frames(camera, 6)]
    assert times == sorted(times)


def test_a_missing_file_is_named_and_plays_once_it_is_there(clip):
    late = clip.with_name("late.mp4")
    with Camera(str(late)) as camera:
        assert first_fault(camera).reason == "FileNotFound"
        assert "late.mp4" in camera.state.message
        assert camera.next_frame(-1, timeout=0) is None
        clip.rename(late)
        next_frame(camera)
        assert camera.state.ok


@pytest.mark.parametrize("content", [b"", b"not a video\n", bytes(range(256)) * 40])
def test_a_file_that_is_no_video_says_so(tmp_path, content):
    (tmp_path / "a.mp4").write_bytes(content)
    with Camera(str(tmp_path / "a.mp4")) as camera:
        assert first_fault(camera).reason == "NotVideo"


def test_a_pipe_is_refused_not_waited_on(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with Camera(str(tmp_path / "pipe")) as camera:
        assert first_fault(camera).reason == "FileNotFound"


def test_damage_in_a_file_costs_only_the_frames_up_to_the_next_keyframe(tmp_path):
    clip = numbered_clip(tmp_path / "a.h264", frames=30, options=SLICED)
    clean = [frame.jpeg(160) for frame in file_frames(clip)]
    data = clip.read_bytes()
    start = data.index(b"\0\0\1\x41", len(data) // 2)
    clip.write_bytes(data[:start] + data[data.index(b"\0\0\1", start + 3) :])
    seen = [frame.jpeg(160) for frame in file_frames(clip)]
    assert set(clean[:10] + clean[20:]) <= set(seen) < set(clean)


def test_only_files_under_the_root_open(clip):
    root = clip.parent / "root"
    root.mkdir()
    (root / "link.mp4").symlink_to(clip)
    for url in (str(clip), clip.as_uri(), f"../{clip.name}", "link.mp4"):
        with Camera(url, file_root=root) as camera:
            assert first_fault(camera).reason == "FileNotAllowed"
    clip.rename(root / "inside.mp4")
    with Camera("inside.mp4", file_root=root) as camera:
        next_frame(camera)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}/b.ts\n#EXT-X-ENDLIST\n"),
        ("a.ffconcat", "ffconcat version 1.0\nfile b.ts\n"),
    ],
)
def test_a_playlist_opens_nothing(tmp_path, name, text):
    numbered_clip(tmp_path / "b.ts")
    (tmp_path / name).write_text(text.format(tmp_path))
    with Camera(str(tmp_path / name)) as camera:
        assert first_fault(camera).reason == "NotVideo"


@pytest.mark.parametrize(
    ("form", "reason"),
    [("concat:{}", "InvalidURL"), ("cache://{}", "InvalidURL"), ("v4l2://{}", "InvalidURL")],
)
def test_other_protocols_do_not_open(clip, form, reason):
    with Camera(form.format(clip), allow_devices=True) as camera:
        assert first_fault(camera).reason == reason


@pytest.mark.parametrize("url", ["/dev/video987", "v4l2:///dev/video987"])
@pytest.mark.parametrize(
    ("allow", "reason"), [(False, "DeviceNotAllowed"), (True, "DeviceNotFound")]
)
def test_devices_need_permission_and_a_device(url, allow, reason):
    with Camera(url, allow_devices=allow) as camera:
        assert first_fault(camera).reason == reason


def test_a_device_that_is_no_camera_is_refused_by_the_v4l2_driver_call():
    ours, terminal = os.openpty()
    try:
        with pytest.raises(Fault, match="ioctl"):
            next(device.arrivals(os.ttyname(terminal), deadline_seconds=30))
    finally:
        os.close(ours)
        os.close(terminal)


@pytest.mark.parametrize("size", [(7680, 4320), (8000, 4400)])
@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
@pytest.mark.slow
def test_8k_is_the_most_pixels_that_are_decoded(tmp_path, size, suffix):
    clip = write_clip(tmp_path / f"a{suffix}", [np.zeros((size[1], size[0], 3), np.uint8)])
    with Camera(str(clip)) as camera:
        until(lambda: camera.state.reason != "Connecting")
    assert camera.state.reason == ("Connected" if size == (7680, 4320) else "FrameTooLarge")


def test_a_frame_past_the_side_limit_is_refused(tmp_path):
    clip = write_clip(tmp_path / "wide.mp4", [np.zeros((64, 8200, 3), np.uint8)])
    with Camera(str(clip)) as camera:
        fault = first_fault(camera)
    assert fault.reason == "FrameTooLarge"
    assert "8200x64" in fault.message


@pytest.mark.parametrize(
    ("name", "size", "count"),
    [("vtest.avi", (768, 576), 795), ("otc_cars-cyclist.mp4", (800, 600), 60)],
)
def test_real_clips_give_every_frame(name, size, count):
    sizes = [(frame.width, frame.height) for frame in file_frames(needs.data(f"clips/{name}"))]
    assert sizes == [size] * count


def test_a_title_that_is_not_utf_8_is_no_obstacle(tmp_path):
    clip = numbered_clip(tmp_path / "a.avi", frames=2, codec="mpeg4")
    clip.write_bytes(clip.read_bytes().replace(b"Lavf", b"\xff\xfe\xe9\xe9"))
    assert len(list(file_frames(clip))) == 2
