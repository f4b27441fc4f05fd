"""Against GStreamer's RTSP server."""

import signal
import time
from urllib.parse import quote

import pytest

from freshframe_inference.camera import Camera, file_frames
from testbed.rtsp_server import RtspServer, pattern, recording
from tests.camera.footage import (
    CANARY,
    SLICED,
    drawn_number,
    first_fault,
    frames,
    next_frame,
    numbered_clip,
    until,
    write_secret,
)

ENCODINGS = {
    "h264": {"codec": "libx264"},
    "h264 in slices": {"codec": "libx264", "options": SLICED},
    "h265": {"codec": "libx265"},
}


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """For each encoding, a mount that plays 20 s of numbered frames, and their true JPEGs."""
    folder, made = tmp_path_factory.mktemp("clips"), {}
    for name, encoding in ENCODINGS.items():
        path = numbered_clip(folder / f"{name}.mp4", frames=500, **encoding)
        made[name] = {"/main": recording(path, name[:4])}, {f.jpeg(160) for f in file_frames(path)}
    return made


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_joining_between_keyframes_gives_only_whole_frames(clips, codec):
    mounts, true_jpegs = clips[codec]
    with RtspServer(mounts, lose_first=9) as server, Camera(server.url("/main")) as camera:
        seen = list(frames(camera, 8))
    assert drawn_number(seen[0]) >= 10
    assert {frame.jpeg(160) for frame in seen} <= true_jpegs
    assert camera.info.codec == {"h264": "h264", "h265": "hevc"}[codec]


@pytest.mark.parametrize(
    ("codec", "lose_every"), [("h264", 23), ("h264 in slices", 53), ("h265", 19)]
)
@pytest.mark.slow
def test_lost_packets_give_no_broken_frame(clips, codec, lose_every):
    mounts, true_jpegs = clips[codec]
    with RtspServer(mounts, lose_every=lose_every) as server, Camera(server.url("/main")) as camera:
        seen = list(frames(camera, 25))
    assert drawn_number(seen[-1]) > seen[-1].number, "nothing was lost"
    assert {frame.jpeg(160) for frame in seen} <= true_jpegs


def test_a_slow_reader_gets_the_newest_frame_and_no_queue(clips):
    with RtspServer(clips["h264"][0]) as server, Camera(server.url("/main")) as camera:
        last = next_frame(camera)
        for _ in range(3):
            until(lambda last=last: camera.decoded_frames > last.number + 5)
            earlier, last = last, next_frame(camera, last.number)
            assert last.number >= earlier.number + 5


@pytest.mark.timed
def test_no_lag_builds_when_5_of_25_fps_are_taken(clips):
    with RtspServer(clips["h264"][0]) as server, Camera(server.url("/main")) as camera:
        frame, lags = next_frame(camera), []
        while len(lags) < 10 or (min(lags[9:]) - lags[0] > 0.3 and len(lags) < 40):
            lags.append(time.monotonic() - drawn_number(frame) / 25)
            time.sleep(0.2)  # the pace of the reader
            frame = next_frame(camera, frame.number)
    # A queue would add 0.16 s with each frame taken; a busy machine delays only some of them.
    assert min(lags[9:]) - lags[0] <= 0.3


@pytest.mark.parametrize("auth", ["basic", "digest"])
def test_a_password_reaches_the_camera_exactly(tmp_path, auth):
    with RtspServer({"/main": pattern()}, login=("admin", CANARY), auth=auth) as server:
        for url, secret in (
            (server.url("/main", f"admin:{CANARY}"), None),
            (server.url("/main", f"admin:{quote(CANARY, safe='')}"), None),
            (server.url("/main"), write_secret(tmp_path, "admin", CANARY)),
        ):
            with Camera(url, credentials_dir=secret) as camera:
                next_frame(camera)
        with Camera(server.url("/main", f"admin:{CANARY}x")) as camera:
            assert first_fault(camera).reason == "Unauthorized"


def test_it_comes_back_after_a_restart_of_the_server_with_another_codec_and_size():
    mounts = {"/main": pattern("h264", 320, 240)}
    with RtspServer(mounts) as server, Camera(server.url("/main")) as camera:
        before = next_frame(camera)
        server.stop()
        until(lambda: camera.state.reason == "Unreachable")
        mounts["/main"] = pattern("h265", 192, 128)
        server.start()
        after = next_frame(camera, camera.decoded_frames - 1)
        assert (before.width, after.width, camera.info.codec) == (320, 192, "hevc")
        assert after.number > before.number
        assert camera.state.ok


def test_a_server_that_freezes_fires_the_deadline_and_is_joined_again(timed):
    with (
        RtspServer({"/main": pattern()}) as server,
        Camera(server.url("/main"), deadline_seconds=1) as camera,
    ):
        next_frame(camera)
        server.process.send_signal(signal.SIGSTOP)
        stopped_at = time.monotonic()
        until(lambda: camera.state.reason == "Stalled")
        last = next_frame(camera)
        if timed:
            assert time.monotonic() - last.captured_at >= 0.9
            assert last.captured_at < stopped_at + 0.9
        server.process.send_signal(signal.SIGCONT)
        next_frame(camera, last.number)
        assert camera.reconnects >= 1


def test_rtsps_checks_the_certificate_unless_the_url_says_not_to(certificate, monkeypatch):
    with RtspServer({"/main": pattern()}, certificate=certificate) as server:
        with Camera(server.url("/main")) as camera:
            assert first_fault(camera).reason == "CertificateRejected"
        with Camera(server.url("/main#insecure")) as camera:
            next_frame(camera)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with Camera(server.url("/main")) as camera:
            next_frame(camera)
