import itertools
import time
from urllib.parse import quote

import pytest

from freshframe_inference.camera import Camera
from freshframe_inference.camera.camera import UNAUTHORIZED_RETRY_SECONDS
from tests.camera.footage import (
    CANARY,
    drawn_number,
    first_fault,
    frames,
    jpeg,
    next_frame,
    numbered,
    numbered_clip,
    until,
    write_secret,
)
from tests.camera.http_camera import PART, HttpCamera, document, mjpeg, silence, status

NO_LENGTH = b"--frame\r\nContent-Type: image/jpeg\r\n\r\n%(jpeg)s\r\n"


@pytest.mark.parametrize(
    ("boundary", "part"),
    [
        ("frame", PART),
        ('"frame"', PART),
        ("--frame", PART),
        ("--frame", b"--" + PART),
        ("frame", NO_LENGTH),
        ("frame", PART.replace(b"%(length)d", b"7")),
        ("frame", b"frame\n\n%(jpeg)s"),
        ("", b"%(jpeg)s"),
    ],
    ids=["plain", "quoted", "dashes", "more dashes", "no length", "wrong length", "terse", "bare"],
)
def test_mjpeg_of_every_habit_keeps_coming(boundary, part):
    with HttpCamera(mjpeg(part, boundary)) as server, Camera(server.url()) as camera:
        numbers = [drawn_number(frame) for frame in frames(camera, 4)]
        assert numbers == sorted(set(numbers))
        assert (camera.info.codec, camera.reconnects, len(server.paths)) == ("mjpeg", 0, 1)


def test_a_picture_is_shown_without_waiting_for_the_next():
    respond = mjpeg(NO_LENGTH, pictures=[jpeg(numbered(9))], then_hang=True)
    with HttpCamera(respond) as server, Camera(server.url(), deadline_seconds=600) as camera:
        assert drawn_number(next_frame(camera)) == 9


def test_a_snapshot_url_is_polled_gently():
    counter = itertools.count()
    started = time.monotonic()
    with (
        HttpCamera(document(lambda: jpeg(numbered(next(counter))))) as server,
        Camera(server.url("/snap.jpg")) as camera,
    ):
        numbers = [drawn_number(frame) for frame in frames(camera, 3)]
        assert numbers == sorted(set(numbers))
        assert camera.reconnects == 0
        assert len(server.paths) <= 1 + 5 * (time.monotonic() - started)


def test_mjpeg_may_change_its_size_and_turn_grey():
    pictures = [jpeg(numbered(1)), b"\xff\xd8\xff\xd9", jpeg(numbered(2, 201, 77)[..., 1])]
    with (
        HttpCamera(mjpeg(pictures=pictures, then_hang=True)) as server,
        Camera(server.url()) as camera,
    ):
        until(lambda: camera.info and camera.info.width == 201)
        assert drawn_number(next_frame(camera)) == 2
        assert camera.reconnects == 0


def test_a_picture_that_ends_early_is_not_shown():
    whole = jpeg(numbered(1))
    respond = mjpeg(pictures=[whole[:-1000] + whole[-2:], jpeg(numbered(2))], then_hang=True)
    with HttpCamera(respond) as server, Camera(server.url()) as camera:
        until(lambda: drawn_number(next_frame(camera)) == 2)
        assert camera.decoded_frames == 1


def test_an_endless_transport_stream_is_read_live(tmp_path):
    stream = numbered_clip(tmp_path / "a.ts", frames=200).read_bytes()
    chunks = [stream[at : at + 1880] for at in range(0, len(stream), 1880)]
    with HttpCamera(mjpeg(b"%(jpeg)s", pictures=chunks)) as server, Camera(server.url()) as camera:
        numbers = [drawn_number(frame) for frame in frames(camera, 4)]
        assert numbers == sorted(set(numbers))
        assert camera.info.codec == "h264"


def test_a_recording_plays_at_its_own_rate(tmp_path):
    clip = numbered_clip(tmp_path / "a.mkv", frames=20)
    started = time.monotonic()
    with HttpCamera(document(clip.read_bytes())) as server, Camera(server.url()) as camera:
        frame = next_frame(camera, after=7)
    assert frame.captured_at - started >= 8 / 25


@pytest.mark.parametrize("auth", ["basic", "digest"])
@pytest.mark.parametrize("password", [CANARY, '%41:ü"\\'])
def test_a_password_reaches_the_camera_exactly(tmp_path, auth, password):
    with HttpCamera(mjpeg(), login=("a@b", password), auth=auth) as server:
        secret = write_secret(tmp_path, "a@b\n", password + "\n")
        with Camera(server.url("/v?x=1", "old:login"), credentials_dir=secret) as camera:
            next_frame(camera)
        with Camera(server.url(user_part=f"a%40b:{quote(password, safe='')}")) as camera:
            next_frame(camera)
        assert server.refusals == 0


def test_a_wrong_password_is_retried_slowly_but_a_mended_one_at_once(tmp_path, monkeypatch):
    assert UNAUTHORIZED_RETRY_SECONDS >= 30
    monkeypatch.setattr(f"{Camera.__module__}.UNAUTHORIZED_RETRY_SECONDS", 3600)
    secret = write_secret(tmp_path, "admin", "wrong")
    with (
        HttpCamera(mjpeg(), login=("admin", CANARY)) as server,
        Camera(server.url(), credentials_dir=secret) as camera,
    ):
        assert first_fault(camera).reason == "Unauthorized"
        assert camera.next_frame(-1, timeout=1) is None
        assert (server.refusals, camera.reconnects) == (1, 0)
        write_secret(tmp_path, "admin", CANARY)
        next_frame(camera)


def test_a_missing_secret_clears_when_mended(tmp_path):
    secret = tmp_path / "secret"
    with (
        HttpCamera(mjpeg(), login=("admin", "")) as server,
        Camera(server.url(), credentials_dir=secret) as camera,
    ):
        assert first_fault(camera).reason == "SecretMissing"
        secret.mkdir()
        write_secret(secret, "", "")
        until(lambda: "empty" in camera.state.message)
        assert server.paths == []
        write_secret(secret, "admin", "")
        next_frame(camera)
        assert camera.state.ok


@pytest.mark.parametrize(
    "respond",
    [silence, mjpeg(pictures=[jpeg(numbered(0))] * 2, then_hang=True)],
    ids=["from the start", "in mid-stream"],
)
def test_silence_fires_the_deadline_and_the_camera_is_tried_again(respond):
    with HttpCamera(respond) as server, Camera(server.url(), deadline_seconds=0.4) as camera:
        assert first_fault(camera).reason == "Stalled"
        server.respond = mjpeg()
        next_frame(camera, after=3)
        assert camera.reconnects >= 1


def test_bytes_without_pictures_fire_the_deadline():
    pictures = itertools.chain([jpeg(numbered(0))], itertools.repeat(b"still here"))
    with (
        HttpCamera(mjpeg(pictures=pictures)) as server,
        Camera(server.url(), deadline_seconds=0.2) as camera,
    ):
        assert first_fault(camera).reason == "Stalled"


@pytest.mark.parametrize("side", [9000, 65000])
def test_a_huge_picture_is_refused_from_its_header(side):
    picture = jpeg(numbered(0))
    at = picture.index(b"\xff\xc0") + 5
    huge = picture[:at] + side.to_bytes(2) * 2 + picture[at + 4 :]
    with HttpCamera(document(huge)) as server, Camera(server.url()) as camera:
        assert first_fault(camera).reason == "FrameTooLarge"


def test_neither_a_redirect_nor_a_playlist_reaches_a_file(tmp_path):
    uri = numbered_clip(tmp_path / "a.ts").as_uri()
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{uri}\n#EXT-X-ENDLIST\n"
    for respond in (status(302, Location=uri), document(playlist.encode(), "audio/mpegurl")):
        with HttpCamera(respond) as server, Camera(server.url("/a.m3u8")) as camera:
            assert first_fault(camera).reason in ("ProtocolNotAllowed", "NotVideo")
            assert camera.decoded_frames == 0


def test_a_certificate_is_checked_unless_the_url_says_not_to(certificate, monkeypatch):
    with HttpCamera(mjpeg(), certificate=certificate) as server:
        with Camera(server.url()) as camera:
            assert first_fault(camera).reason == "CertificateRejected"
        with Camera(server.url("/video#insecure")) as camera:
            next_frame(camera)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with Camera(server.url()) as camera:
            next_frame(camera)
        assert set(server.paths) == {"/video"}
