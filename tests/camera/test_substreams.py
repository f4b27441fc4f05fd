"""A camera with substreams, from a real RTSP server."""

import itertools
import logging
import queue
import signal
import time

import av
import cv2
import numpy as np
import pytest

from freshframe_inference.camera import Frame, likeness, substreams
from freshframe_inference.camera.substreams import SILENCE_SECONDS, SwitchingCamera
from testbed.rtsp_server import RtspServer, live
from tests.camera.footage import (
    CANARY,
    PATIENCE_SECONDS,
    drawn_number,
    next_frame,
    numbered,
    until,
    write_clip,
)

FPS, FRAMES, MAIN = 20, 100, (640, 360)
SIZES = {"main": MAIN, "half": (320, 180), "squarer": (160, 120)}


def view(number):
    return numbered(number, *MAIN)


@pytest.fixture(scope="module")
def mounts(tmp_path_factory):
    folder, views = tmp_path_factory.mktemp("streams"), [view(n) for n in range(FRAMES)]
    clips = {name: [cv2.resize(each, size) for each in views] for name, size in SIZES.items()}
    clips["cropped"] = [cv2.resize(each[:, 80:-80], (160, 120)) for each in views]
    epoch = time.time()
    return {
        f"/{name}": live(write_clip(folder / f"{name}.mp4", images, keyframes=5), FPS, epoch)
        for name, images in clips.items()
    }


@pytest.fixture(scope="module")
def server(mounts):
    with RtspServer(mounts) as running:
        yield running


@pytest.fixture(autouse=True)
def forgiving(monkeypatch):
    """A busy machine must not pass for a failed substream, or not for long."""
    monkeypatch.setattr(substreams, "SILENCE_SECONDS", PATIENCE_SECONDS)
    monkeypatch.setattr(substreams, "FIRST_RETRY_SECONDS", 0.5)
    monkeypatch.setattr(substreams, "LONGEST_RETRY_SECONDS", 2)


def settled(camera, resolution):
    camera.want(resolution)
    return until(lambda: camera.substreams.in_use and next_frame(camera, camera.decoded_frames))


def test_the_smallest_stream_that_is_large_enough_is_open_and_frames_never_stop(server):
    urls = [server.url("/squarer"), server.url("/half")]
    with SwitchingCamera(server.url("/main"), urls) as camera:
        seen = [next_frame(camera)]
        for resolution, width in [(320, 320), (160, 160), (161, 320), (321, 640)]:
            camera.want(resolution)
            deadline = time.monotonic() + PATIENCE_SECONDS
            while seen[-1].picture.width != width:
                assert time.monotonic() < deadline
                seen.append(next_frame(camera, seen[-1].number))
        until(lambda: camera.substreams.resolutions == (160, 320))
        until(lambda: camera.substreams.state.reason == "MainStream")
    assert {(f.width, f.height, f.display_size) for f in seen} == {(*MAIN, MAIN)}
    assert all(a.captured_at <= b.captured_at for a, b in itertools.pairwise(seen))


@pytest.mark.slow
def test_the_open_stream_serves_for_as_long_as_the_next_has_no_frame(mounts, server):
    with (
        RtspServer({"/half": mounts["/half"]}) as other,
        SwitchingCamera(server.url("/main"), [other.url("/half")]) as camera,
    ):
        until(lambda: camera.substreams.resolutions)
        other.process.send_signal(signal.SIGSTOP)
        camera.want(320)
        assert next_frame(camera, camera.decoded_frames + 10).picture.width == 640
        other.process.send_signal(signal.SIGCONT)
        assert settled(camera, 320).picture.width == 320


@pytest.mark.slow
def test_a_frame_of_the_main_stream_is_numbered_as_the_substreams_of_that_moment(mounts, timed):
    late = {**mounts["/squarer"], "epoch": mounts["/squarer"]["epoch"] + 3 / FPS}
    with (
        RtspServer({"/main": mounts["/main"], "/late": late}) as server,
        SwitchingCamera(server.url("/main"), [server.url("/late")]) as camera,
    ):
        last, drawn, fetched = settled(camera, 160), {}, queue.Queue()
        # On a busy machine either side may miss the one frame.
        for _ in range(10 if timed else 60):
            camera.fetch_main_frame(fetched.put)
            deadline = time.monotonic() + 5
            while fetched.empty() and time.monotonic() < deadline:
                last = next_frame(camera, last.number)
                drawn[last.number] = drawn_number(last)
            frame = None if fetched.empty() else fetched.get()
            if frame and drawn.get(frame.number) == drawn_number(frame):
                break
        else:
            pytest.fail("no frame was matched")
        assert (frame.picture.width, frame.picture.height) == MAIN


@pytest.mark.slow
@pytest.mark.parametrize("failure", [signal.SIGKILL, signal.SIGSTOP])
def test_a_substream_that_fails_falls_back_and_is_taken_up_again(
    mounts, server, monkeypatch, failure
):
    with (
        RtspServer({"/half": mounts["/half"]}) as other,
        SwitchingCamera(server.url("/main"), [other.url("/half")]) as camera,
    ):
        settled(camera, 320)
        other.process.send_signal(failure)
        monkeypatch.setattr(substreams, "SILENCE_SECONDS", SILENCE_SECONDS)
        until(lambda: camera.newest.picture.width == 640)
        told = camera.substreams
        assert (told.state.ok, told.state.reason) == (False, "SubstreamFailed")
        assert (told.in_use, told.resolutions, camera.state.ok) == (None, (), True)
        other.stop()
        other.start()
        until(lambda: camera.substreams.state.reason == "Substream")


@pytest.mark.slow
def test_a_main_stream_that_fails_is_named_while_the_substream_serves_on(mounts, server):
    with (
        RtspServer({"/main": mounts["/main"]}) as other,
        SwitchingCamera(other.url("/main"), [server.url("/half")]) as camera,
    ):
        settled(camera, 320)
        other.stop()
        camera.want(640)
        until(lambda: camera.substreams.state.reason == "MainStreamFailed")
        assert next_frame(camera, camera.decoded_frames).picture.width == 320


@pytest.mark.parametrize(
    ("path", "cause"),
    [("/cropped", "OtherView"), ("/main", "NotSmaller"), ("/none", "StreamNotFound")],
)
def test_a_substream_that_is_unfit_is_never_used_and_its_password_never_shown(
    server, caplog, path, cause
):
    caplog.set_level(logging.DEBUG)
    with SwitchingCamera(server.url("/main"), [server.url(path, f"admin:{CANARY}")]) as camera:
        camera.want(32)
        until(lambda: not camera.substreams.state.ok)
        assert f"substream 1: {cause}" in camera.substreams.state.message
        assert next_frame(camera, camera.decoded_frames).picture.width == 640
        assert "c4n" not in f"{camera.substreams} {vars(camera)} {caplog.text}"


def test_a_dark_view_is_not_called_another_for_its_noise_or_its_clock():
    random, sketches = np.random.default_rng(0), []
    for width, height in (MAIN, (320, 240)):
        image = random.normal(20, 4, (height, width, 3)).clip(0).astype(np.uint8)
        cv2.putText(image, "02:17:09", (8, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 255, 255))
        sketches.append(likeness.sketch(Frame(0, 0, av.VideoFrame.from_ndarray(image, "bgr24"))))
    assert not likeness.views_differ(*sketches)
