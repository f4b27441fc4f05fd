"""From a camera's packets, through the tape, to an MP4. Each frame carries its number."""

import io
import itertools
import tracemalloc

import av
import numpy as np
import pytest

from freshframe_inference.agent.evidence import picture_of
from freshframe_inference.camera import Frame
from freshframe_inference.camera.clips import tape as tapes
from freshframe_inference.camera.clips.mp4 import make_clip
from freshframe_inference.camera.clips.tape import Tape
from freshframe_inference.camera.file import VideoFile, file_frames
from freshframe_inference.link.evidence import Part, parts_of
from freshframe_inference.models.images import decode_image
from freshframe_inference.protocol import BadInput
from testbed import needs
from tests.camera.footage import drawn_number, numbered_clip

FPS = 10


def played(tape, path, first=0):
    """Feeds the tape, and yields the number of each frame."""
    for number, capture in enumerate(VideoFile(path).read(), first):
        capture = capture._replace(captured_at=1000 + number / FPS)
        tape.add(capture, Frame(number, capture.captured_at, capture.picture, capture.pixel_aspect))
        yield number


def clip_of(frames, tape, at, most_bytes=10**7):
    """As the agent makes it of an alert at this frame."""
    held = []
    for number in itertools.takewhile(lambda number: number <= at + 8 * FPS, frames):
        held += tape.held() if number == at else ()
    return make_clip(held + tape.held(), 992 + at / FPS, 1008 + at / FPS, most_bytes)


def shown(clip):
    """Each frame's time and number, and whether the clip was encoded anew."""
    with av.open(io.BytesIO(clip)) as container:
        assert container.streams.video[0].codec_context.name == "h264"
        frames = [(f.time, drawn_number(Frame(0, 0, f))) for f in container.decode(video=0)]
    return frames, b"vbv_maxrate" in clip


B_FRAMES = {"options": {"preset": "fast"}}


@pytest.mark.parametrize(
    ("name", "options", "encoded", "least_frames"),
    [
        ("plain.mp4", {}, False, 158),
        ("b-frames.mp4", B_FRAMES, False, 155),
        ("b-frames.ts", B_FRAMES, False, 155),
        ("keyframes-60-s-apart.mp4", {"keyframes": 60 * FPS}, False, 158),
        ("h265.mp4", {"codec": "libx265"}, True, 158),
        ("mjpeg.avi", {"codec": "mjpeg", "pix_fmt": "yuvj420p"}, True, 78),
        ("422.mp4", {"pix_fmt": "yuv422p"}, True, 158),
    ],
)
def test_a_clip_runs_from_8_seconds_before_to_8_after(
    tmp_path, name, options, encoded, least_frames
):
    path, tape = numbered_clip(tmp_path / name, 680, fps=FPS, **{"keyframes": 25} | options), Tape()
    frames, was_encoded = shown(clip_of(played(tape, path), tape, at=563))
    assert (was_encoded, len(frames) >= least_frames) == (encoded, True)
    assert all(abs(483 + FPS * time - number) < 1.6 for time, number in frames)
    assert frames[0][1] <= 485


def test_a_clip_is_made_small_enough_for_the_bandwidth(tmp_path):
    path = numbered_clip(tmp_path / "large.mp4", 170, (640, 360), fps=FPS)
    assert path.stat().st_size > 400_000
    for most_bytes in (40_000, 200_000):
        clip = clip_of(played(tape := Tape(), path), tape, 85, most_bytes)
        assert (len(clip) <= most_bytes, shown(clip)[0][0][1]) == (True, 5)


def test_a_turned_camera_is_upright_and_a_change_of_stream_is_bridged(tmp_path):
    tape = Tape()
    turned = numbered_clip(tmp_path / "a.mp4", 100, (320, 192), fps=FPS, rotation=90)
    small = numbered_clip(tmp_path / "b.mp4", 100, fps=FPS, rotation=90)
    clip = clip_of(itertools.chain(played(tape, turned), played(tape, small, 100)), tape, 90)
    with av.open(io.BytesIO(clip)) as container:
        pictures = [frame.to_ndarray(format="bgr24") for frame in container.decode(video=0)]
    upright = decode_image(next(itertools.islice(file_frames(small), 10, None)).jpeg(999))
    assert (len(pictures) > 155, pictures[0].shape) == (True, (160, 96, 3))
    assert np.abs(pictures[100].astype(int) - upright).mean() < 8


def test_memory_is_bounded_and_the_lead_in_survives_keyframes_too_far_apart(tmp_path, monkeypatch):
    path = numbered_clip(tmp_path / "a.mp4", 680, (320, 192), fps=FPS, keyframes=60 * FPS)
    monkeypatch.setattr(tapes, "MAX_BYTES", path.stat().st_size // 2)
    tracemalloc.start()
    try:
        for _ in played(Tape(), path):
            pass
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < tapes.MAX_BYTES + 600_000  # the JPEGs, and a frame at work
    for at in range(250, 600, 40):
        frames, _ = shown(clip_of(played(tape := Tape(), path), tape, at))
        numbers = [at - 80, *(number for _, number in frames), at + 80]
        assert 0 <= min(np.diff(numbers)) <= max(np.diff(numbers)) <= 14


def test_a_night_picture_is_brightened_and_a_days_is_not():
    def means(name):
        frame = next(file_frames(needs.data(f"clips/{name}")))
        return [decode_image(jpeg).mean() for jpeg in (frame.jpeg(640), picture_of(frame, 640))]

    (dark, lifted), (day, same) = means("dark-sheds-1080p.mp4"), means("vtest.avi")
    assert (dark < 20, lifted > 10 * dark, day) == (True, True, same)


def test_parts_carry_evidence_whole_and_a_malformed_one_is_refused():
    parts = [Part.unpack(part.pack()) for part in parts_of("a1", "clip", bytes(range(250)), 100)]
    assert b"".join(part.data for part in parts) == bytes(range(250))
    for wrong in (
        b"\x09",
        parts[0].pack()[:12],
        parts[0]._replace(total=2**31).pack(),
        parts[1]._replace(total=9).pack(),
    ):
        with pytest.raises(BadInput):
            Part.unpack(wrong)
