"""A real agent and worker change streams under a result that does not show it."""

import time

import cv2
import numpy as np
import pytest

from freshframe_inference.camera import Camera
from freshframe_inference.protocol.address import SUBSTREAMS_VARIABLE
from testbed.live import until
from testbed.rtsp_server import RtspServer, live
from tests.camera.footage import next_frame, pixels, write_clip
from tests.worker.processes import WATCHED, started


@pytest.mark.slow
def test_ids_and_boxes_outlast_a_change_to_another_aspect_and_audits_go_on(tmp_path):
    with Camera("demo://near") as camera:
        still = pixels(next_frame(camera))
    # The view sways a little, so that its objects count as moving.
    views = [cv2.warpAffine(still, shifted(x), (640, 360)) for x in (*range(10), *range(10, 0, -1))]
    clips = {
        name: write_clip(tmp_path / f"{name}.mp4", [cv2.resize(v, size) for v in views])
        for name, size in {"main": (1280, 720), "sub": (480, 360)}.items()
    }
    epoch = time.time()
    with (
        RtspServer({f"/{name}": live(clip, 10, epoch) for name, clip in clips.items()}) as server,
        started(tmp_path) as worker,
        worker.agent(
            FRESHFRAME_SOURCE_URL=server.url("/main"), **{SUBSTREAMS_VARIABLE: server.url("/sub")}
        ),
    ):
        worker.assign(WATCHED, model="demo-large", resolution=1280)
        before = until(lambda: (result := worker.result())["objects"] and result)
        worker.assign(WATCHED, model="demo-large", resolution=416)
        until(lambda: (told := worker.report().substreams) and told.in_use == 480)
        audits = worker.report().totals.audits
        until(lambda: worker.report().totals.audits > audits + 1)
        after, report = worker.result(resolution=416), worker.report()
    assert (after["width"], after["height"]) == (1280, 720)
    assert (report.source_info.width, report.source_info.height) == (1280, 720)
    assert 0 < report.totals.agent_cpu_seconds < report.totals.agent_seconds
    largest = max(before["objects"], key=lambda found: found["box"][2] - found["box"][0])
    same = next(found for found in after["objects"] if found["id"] == largest["id"])
    assert same["box"] == pytest.approx(largest["box"], abs=40)


def shifted(pixels_across):
    return np.array([[1, 0, pixels_across], [0, 1, 0]], np.float32)
