"""No masked pixel leaves an agent, and whoever cannot mask is refused."""

import threading
from dataclasses import replace

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.camera import Frame
from freshframe_inference.camera.clips.mp4 import make_clip
from freshframe_inference.camera.clips.tape import Tape
from freshframe_inference.camera.file import VideoFile
from freshframe_inference.camera.substreams import SwitchingCamera
from freshframe_inference.imaging.privacy import Masks
from freshframe_inference.protocol import Role
from freshframe_inference.replay.video import AnnotatedVideo
from testbed import release
from testbed.live import until
from tests.camera.footage import jpeg, numbered, write_clip
from tests.camera.http_camera import HttpCamera, mjpeg
from tests.privacy.canary import GREEN, MAGENTA, shows
from tests.sinks.samples import stream
from tests.worker.processes import WATCHED, started

CORNER = ((0, 0), (0.5, 0), (0.5, 0.25), (0, 0.25))
percents = st.integers(0, 100).map(lambda percent: percent / 100)


def marked(width=160, height=96):
    """Magenta within CORNER, and green just outside it."""
    image = np.full((height, width, 3), 60, np.uint8)
    image[: height // 2, : width * 3 // 4] = GREEN
    image[: height // 4, : width // 2] = MAGENTA
    return image


@given(
    st.lists(st.tuples(percents, percents), min_size=3, max_size=6).map(tuple),
    st.sampled_from(["bgr24", "rgb24", "gray", "nv12", "yuv420p", "yuvj422p", "yuv444p"]),
    st.tuples(percents, percents),
    st.tuples(st.integers(8, 400), st.integers(8, 400)),
)
def test_no_picture_depends_on_a_masked_pixel(polygon, layout, corner, size):
    def pictures_of(image):
        picture = av.VideoFrame.from_ndarray(image, "bgr24").reformat(format=layout, threads=1)
        frame = Frame(0, 0, picture, masks=Masks((polygon,)))
        part = frame.part((corner[0] / 2, corner[1] / 2, 1, 1), size)
        return frame.jpeg(4096), part.tobytes(), frame.luma(size).tobytes()

    image, corners = numbered(5, 162, 98), np.float32(polygon) * (162, 98)
    within = [
        [
            cv2.pointPolygonTest(np.float32(corners), (x + 0.5, y + 0.5), False) >= 0
            for x in range(162)
        ]
        for y in range(98)
    ]
    assert pictures_of(image) == pictures_of(np.where(np.array(within)[..., None], ~image, image))


@pytest.mark.parametrize("turns", range(4))
def test_frames_clips_and_videos_are_masked_upright_and_the_decoder_is_not(tmp_path, turns):
    stored = [np.ascontiguousarray(np.rot90(marked(), -turns))] * 12
    path, tape = write_clip(tmp_path / "a.mp4", stored, fps=10, rotation=90 * turns), Tape()
    video = AnnotatedVideo(tmp_path / "annotated.mp4", {}, {}, (CORNER,))
    for number, capture in enumerate(VideoFile(path).read()):
        bare = Frame(number, number / 10, capture.picture)
        frame = replace(bare, masks=Masks((CORNER,)))
        tape.add(capture._replace(captured_at=number / 10), frame)
        video.add_frame(bare)
        assert not shows(frame.jpeg(640), MAGENTA)
        assert shows(bare.jpeg(640), MAGENTA)
    video.close()
    assert shows(make_clip(tape.held(), 0.5, 2, 10**7), MAGENTA)
    clip = make_clip(tape.held(), 0.5, 2, 10**7, (CORNER,))
    for data in (frame.jpeg(640), clip, (tmp_path / "annotated.mp4").read_bytes()):
        assert (shows(data, MAGENTA), shows(data, GREEN)) == (False, True)


def test_a_substream_and_the_main_streams_probes_are_masked():
    def server(*size):
        return HttpCamera(mjpeg(pictures=[jpeg(marked(*size))] * 10**4))

    probes, came = [], threading.Event()
    with server(640, 384) as main, server(160, 96) as small:
        camera = SwitchingCamera(main.url(), [small.url()])
        camera.masks.polygons = (CORNER,)
        camera.want(160)
        with camera:
            until(lambda: camera.on_substream and camera.newest.picture.width == 160)
            while not came.is_set():
                camera.fetch_main_frame(lambda frame: (probes.append(frame), came.set()))
                came.wait(2)
            frames = camera.newest, probes[0]
    assert probes[0].picture.width == 640
    for picture in (frame.jpeg(640) for frame in frames):
        assert (shows(picture, MAGENTA), shows(picture, GREEN)) == (False, True)


def test_a_new_mask_takes_the_last_pictures_off_the_broker(mosquitto, start):
    def retained():
        return {topic for topic in mosquitto.retained() if topic.endswith("picture")}

    mosquitto.start()
    for leaf in ("picture", "alert/picture"):
        mosquitto.publish(f"freshframe/default/gate/{leaf}", jpeg(marked()))
    config = stream(mosquitto.url, home_assistant=True)
    sinks = start(config)
    until(lambda: mosquitto.on("gate/suspended"))
    assert len(retained()) == 2
    sinks.configure(config.model_copy(update={"masks": (CORNER,)}))
    until(lambda: not retained())


def test_an_older_agent_and_posted_frames_are_refused_for_as_long_as_there_are_masks(tmp_path):
    def post():
        return worker.call("POST", "/v1/frames", Role.AGENT, content=jpeg(marked())).status_code

    with started(tmp_path) as worker, worker.agent(**release.environment(release.LATEST)):
        worker.assign(WATCHED)
        until(lambda: worker.call("GET", "/v1/snapshot").is_success)
        worker.assign(WATCHED.model_copy(update={"masks": (CORNER,)}))
        refused = worker.report()
        assert (refused.agent_connected, refused.refusal.reason) == (False, "CannotMask")
        assert (post(), worker.call("GET", "/v1/snapshot").status_code) == (409, 404)
        with worker.agent():
            until(lambda: worker.call("GET", "/v1/snapshot").is_success)
            assert worker.report().refusal is None
        # The older one has dialled again.
        until(lambda: not worker.report().agent_connected and worker.report().refusal)
        worker.assign(WATCHED)
        until(lambda: worker.report().agent_connected)
