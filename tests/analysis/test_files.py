"""Files as recorders, phones and failing disks leave them."""

import itertools
import random
import wave
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from freshframe_inference.replay.playback import Recording
from tests.camera.footage import drawn_number, numbered_clip, write_clip


def packets(path):
    with av.open(str(path)) as container:
        return [(each.pos, each.size) for each in container.demux(video=0) if each.size]


def damage(path, index):
    """Overwrite one frame, all but the wrapping that a container puts before it."""
    (start, size), data = packets(path)[index], bytearray(path.read_bytes())
    data[start + size // 2 : start + size] = random.Random(0).randbytes(size - size // 2)
    data[start : start + 4] = b"\xff" * 4
    path.write_bytes(data)


def places(path):
    """Of each frame: its number, the number that is drawn in it, and its position."""
    return [(f.number, drawn_number(f), round(f.captured_at, 3)) for f in Recording(str(path))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain.mkv", {}),
        ("plain.ts", {}),
        ("raw.h264", {}),
        ("reordered.mp4", {"max_b_frames": 2, "options": {"preset": "veryfast"}}),
        ("reordered.avi", {"max_b_frames": 2, "codec": "mpeg4", "bit_rate": 10**6}),
        ("late.mkv", {"ticks": range(1000, 1020)}),
    ],
)
def test_frames_count_from_0_in_the_order_and_at_the_times_shown(tmp_path, name, options):
    clip = numbered_clip(tmp_path / name, fps=10, **options)
    assert places(clip) == [(number, number, number / 10) for number in range(20)]


@pytest.mark.parametrize(("index", "lost"), [(0, range(10)), (13, range(13, 20))])
def test_frames_after_damage_keep_their_numbers_and_positions(tmp_path, index, lost):
    damage(clip := numbered_clip(tmp_path / "clip.mp4", 30, fps=10), index)
    assert places(clip) == [(n, n, n / 10) for n in range(30) if n not in lost]


def test_a_file_that_begins_between_keyframes_keeps_its_positions(tmp_path):
    clip = numbered_clip(tmp_path / "clip.ts", fps=10)
    clip.write_bytes(clip.read_bytes()[packets(clip)[3][0] :])
    assert places(clip) == [(n - 3, n, (n - 3) / 10) for n in range(10, 20)]


def test_events_have_their_position_at_a_variable_rate_and_after_a_gap(analyze, images, tmp_path):
    ticks = [*itertools.accumulate([0, *[1, 2, 3] * 6, 20 * 600, *[2] * 20])]
    outcome = analyze(write_clip(tmp_path / "clip.mkv", images[:40], fps=20, ticks=ticks))
    assert (outcome.status, outcome.errors) == (0, "")
    assert outcome.events[0]["positionSeconds"] < 600 < outcome.events[-1]["positionSeconds"]
    for event in outcome.events:
        assert event["positionSeconds"] == pytest.approx(ticks[event["frame"]] / 20)


def test_a_rotated_file_is_analysed_upright(analyze, images, tmp_path):
    lying = [np.ascontiguousarray(np.rot90(image, -1)) for image in images[:20]]
    outcome = analyze(write_clip(tmp_path / "phone.mp4", lying, fps=10, rotation=90))
    assert {(result["width"], result["height"]) for result in outcome.results} == {(640, 360)}
    boxes = [o["box"] for r in outcome.results for o in r["objects"] if o["label"] == "person"]
    assert np.median([(y1 - y0) / (x1 - x0) for x0, y0, x1, y1 in boxes]) > 1.5


def test_the_size_may_change_and_the_timestamps_start_again(analyze, images, tmp_path):
    halves = images[:20], [cv2.resize(image, (480, 360)) for image in images[20:40]]
    parts = (write_clip(tmp_path / "part.ts", half, fps=10).read_bytes() for half in halves)
    Path("joined.ts").write_bytes(b"".join(parts))
    outcome = analyze("joined.ts", "--video", "out.mp4")
    assert outcome.status == 0 and outcome.row("joined")[1:3] == ["0:03.9", "40"]
    assert {(r["frame"] >= 20, r["width"]) for r in outcome.results} == {(False, 640), (True, 480)}
    assert [frame.width for frame in Recording("out.mp4")] == [640] * 40


def test_a_damaged_file_gives_the_rest_and_says_so(analyze, images, tmp_path):
    damage(clip := write_clip(tmp_path / "clip.mp4", images[:30], fps=10), 13)
    outcome = analyze(clip)
    assert outcome.status == 0 and "damaged: at least 7 of its frames" in outcome.errors
    assert {*outcome.frames()}.isdisjoint(range(13, 20)) and max(outcome.frames()) > 20


@pytest.mark.parametrize(("name", "codec"), [("cut.mkv", "libx264"), ("cut.avi", "mpeg4")])
def test_a_cut_file_gives_its_beginning_and_says_so(analyze, images, tmp_path, name, codec):
    clip = write_clip(tmp_path / name, images[:40], codec, fps=10)
    clip.write_bytes(clip.read_bytes()[: packets(clip)[15][0] + 20])
    outcome = analyze(clip)
    assert outcome.status == 0 and "cut short" in outcome.errors
    assert 10 <= max(outcome.frames()) <= 15


def test_a_still_picture_is_not_called_empty(analyze, images):
    cv2.imwrite("still.jpg", images[0])
    outcome = analyze("still.jpg")
    assert outcome.results or (outcome.status == 1 and "freshframe infer" in outcome.errors)


@pytest.fixture
def unreadable(tmp_path, short):
    """Each file's reason, by its name."""
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "text.mp4").write_text("<html>Please log in</html>")
    (tmp_path / "unindexed.mp4").write_bytes(short.read_bytes()[: packets(short)[15][0]])
    with wave.open(str(tmp_path / "sound.mp4"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    names = ["empty", "text", "unindexed", "sound"]
    return dict.fromkeys(names, "NotVideo") | {"missing": "FileNotFound"}


def test_a_file_with_no_video_is_bad_input(analyze, unreadable):
    for name in unreadable:
        outcome = analyze(f"{name}.mp4")
        assert (outcome.status, outcome.results) == (2, []) and name in outcome.errors


def test_bad_files_do_not_harm_a_good_one(analyze, unreadable, short, tmp_path):
    outcome = analyze(*(f"{name}.mp4" for name in unreadable), short, "--video", "out.mp4")
    assert outcome.status == 2
    for name, reason in unreadable.items():
        assert f"{name}: {reason}" in outcome.errors and "analysed" in outcome.row(name)
    assert outcome.row("short")[2] == "20" and outcome.frames("short")[-1] >= 15 and outcome.events
    assert [path.name for path in tmp_path.glob("out*")] == ["out-short.mp4"]
