"""Snapshots and MJPEG from cameras that get the framing wrong."""

import itertools

import pytest

from freshframe_inference.camera import Camera
from tests.camera.footage import (
    drawn_number,
    first_fault,
    frames,
    jpeg,
    next_frame,
    numbered,
    numbered_clip,
    outcome,
    until,
)
from tests.camera.http_camera import PART, HttpCamera, document, folder, mjpeg, status

PICTURE = jpeg(numbered(7))
NO_LENGTH = b"--frame\r\n\r\n%(jpeg)s\r\n"


def snapshot(body, length_error=0, keep_open=False):
    def respond(handler):
        length = len(body) + length_error
        handler.begin(200, {"Content-Type": "image/jpeg", "Content-Length": length})
        handler.wfile.write(body[:length])
        handler.wfile.write(body[length:])
        if keep_open:
            handler.rfile.read()

    return respond


@pytest.mark.parametrize(
    "respond",
    [
        snapshot(PICTURE, 48),
        snapshot(PICTURE, 48, keep_open=True),
        snapshot(PICTURE, -48),
        snapshot(PICTURE[:-2]),
        snapshot(PICTURE[:-2], keep_open=True),
        snapshot(b"\0\0\xfe" + PICTURE + PICTURE[:300]),
    ],
    ids=["short", "short, left open", "long", "no end", "no end, left open", "padded"],
)
def test_a_misframed_snapshot_costs_no_picture(respond):
    with HttpCamera(respond) as server, Camera(server.url()) as camera:
        assert outcome(camera) == "Connected"
        assert [drawn_number(frame) for frame in frames(camera, 3)] == [7] * 3
        assert camera.fault is None


@pytest.mark.parametrize(
    "error",
    [
        status(500),
        status(503),
        document(b"<html>Please wait</html>", "text/html"),
        document(b""),
        snapshot(PICTURE[:900], len(PICTURE) - 900),
        lambda handler: None,
    ],
    ids=["500", "503", "page", "empty", "half a picture", "hang-up"],
)
def test_an_error_in_every_second_answer_is_no_fault_even_in_the_first(error):
    answers = itertools.cycle([error, snapshot(PICTURE)])
    with HttpCamera(lambda h: next(answers)(h)) as server, Camera(server.url()) as camera:
        assert outcome(camera) == "Connected"
        assert [drawn_number(frame) for frame in frames(camera, 2)] == [7] * 2
        assert camera.fault is None


@pytest.mark.slow
def test_a_stray_refusal_is_passed_over_but_a_lasting_one_is_told():
    good = snapshot(PICTURE)
    answers = itertools.chain([good, status(404), good, status(401), good])
    with (
        HttpCamera(lambda handler: next(answers, status(404))(handler)) as server,
        Camera(server.url()) as camera,
    ):
        assert first_fault(camera).reason == "StreamNotFound"
        assert len(server.paths) > 5


@pytest.mark.parametrize("part", [PART, NO_LENGTH], ids=["length", "no length"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda picture: picture[:-2],
        lambda picture: picture[:-1],
        lambda picture: picture[:-2] + bytes(40),
        lambda picture: b"\0\0\1\x80\xff" + picture + b"\xff\xe1\xff\xff",
    ],
    ids=["no end", "half an end", "zeros for an end", "junk around"],
)
def test_damage_around_a_picture_does_not_hide_it(damage, part):
    pictures = (damage(jpeg(numbered(number))) for number in itertools.count())
    with HttpCamera(mjpeg(part, pictures=pictures)) as server, Camera(server.url()) as camera:
        assert outcome(camera) == "Connected"
        numbers = [drawn_number(frame) for frame in frames(camera, 4)]
        assert numbers == sorted(set(numbers))


def test_a_picture_with_no_end_marker_does_not_wait_for_the_next():
    respond = mjpeg(pictures=[jpeg(numbered(n))[:-2] for n in (1, 2)], then_hang=True)
    with HttpCamera(respond) as server, Camera(server.url(), deadline_seconds=600) as camera:
        assert outcome(camera) == "Connected"
        until(lambda: drawn_number(next_frame(camera)) == 2)


def test_pictures_that_are_cut_anywhere_are_dropped_and_spare_the_next():
    cuts = [3, 30, 170, 300, 620, len(PICTURE) // 2, len(PICTURE) - 200]
    pictures = [PICTURE[900:], *(PICTURE[:cut] for cut in cuts), PICTURE[:100], jpeg(numbered(9))]
    with (
        HttpCamera(mjpeg(pictures=pictures, then_hang=True)) as server,
        Camera(server.url()) as camera,
    ):
        assert outcome(camera) == "Connected"
        assert (drawn_number(next_frame(camera)), camera.decoded_frames) == (9, 1)


@pytest.mark.parametrize("ranges", [True, False])
def test_an_mp4_with_its_index_at_the_end_plays(tmp_path, ranges):
    numbered_clip(tmp_path / "a.mp4", frames=200, size=(320, 240))
    with HttpCamera(folder(tmp_path, ranges)) as server, Camera(server.url("/a.mp4")) as camera:
        assert outcome(camera) == "Connected"
