"""A real worker process with a real model, driven over HTTP and by a real agent."""

import time

import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from freshframe_inference.camera import Camera
from freshframe_inference.protocol import (
    MAX_UPLOAD_BYTES,
    Interest,
    Role,
    token_digest,
)
from testbed.live import until
from tests.worker.processes import STREAM, started


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with started(tmp_path_factory.mktemp("state")) as worker:
        yield worker


@pytest.fixture
def worker(running):
    running.assign()
    until(lambda: running.report().models.ok)
    return running


@pytest.fixture(scope="module")
def picture():
    with Camera("demo://near") as camera:
        return camera.next_frame(-1, 60).jpeg(640)


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("GET", "/v1/report", set(Role)),
        ("GET", "/v1/result", set(Role)),
        ("GET", "/v1/snapshot", set(Role)),
        ("PUT", "/v1/assignment", {Role.CONTROL}),
        ("POST", "/v1/handover", {Role.CONTROL}),
        ("POST", "/v1/frames", {Role.AGENT}),
    ],
)
def test_each_route_takes_only_its_own_tokens(worker, method, path, allowed):
    assert worker.http.request(method, path).status_code == 401
    assert worker.call(method, path, token_digest(Role.CONTROL)).status_code == 401
    assert {role for role in Role if worker.call(method, path, role).status_code != 403} == allowed


def test_the_link_takes_only_the_agent_and_only_frames(worker):
    def link(role):
        address = worker.url.replace("http", "ws") + "/v1/frames"
        return connect(address, additional_headers={"Authorization": f"Bearer {role}"}, proxy=None)

    with pytest.raises(InvalidStatus), link(Role.READ):
        pass
    with link(Role.AGENT) as websocket, pytest.raises(ConnectionClosed) as closed:
        websocket.send(b"junk")
        list(websocket)
    assert closed.value.rcvd.code == 1007


def test_a_posted_frame_gives_a_result_in_source_pixels(worker, picture):
    number = worker.call("POST", "/v1/frames", Role.AGENT, content=picture).json()["frame"]
    result = worker.result(frame=number, resolution=192, width=640)
    assert max(found["box"][3] for found in result["objects"]) > 192


def test_bad_uploads_are_refused_or_counted(worker):
    def post(body):
        return worker.call("POST", "/v1/frames", Role.AGENT, content=body).status_code

    before = sum(worker.report().totals.drops.values())
    assert post(b"words") == 415
    assert post(b"\xff\xd8\xff" + bytes(MAX_UPLOAD_BYTES)) == 413
    assert post(b"\xff\xd8\xff broken") == 202
    until(lambda: sum(worker.report().totals.drops.values()) > before)


def test_an_unknown_class_is_named(worker):
    worker.assign(STREAM.model_copy(update={"interest": Interest(classes=("persn",))}))
    until(lambda: worker.report().models.reason == "UnknownClass")
    assert "persn" in worker.report().models.message


def test_assignments_take_effect_live_and_never_above_the_source(worker):
    with worker.agent():
        for policy, model, asked, served in [
            ("FCFS", "demo-large", 416, 416),
            ("LCFSP", "demo-small", 1280, 640),
            ("OnDemand", "demo-small", 192, 192),
        ]:
            worker.assign(policy=policy, model=model, resolution=asked)
            worker.result(model=model, resolution=served)
        until(lambda: worker.report().totals.audits and worker.report().profile.frame_rate)
        profile = worker.report().profile
    assert profile.reference_model == "demo-large"
    assert {variant.resolution for variant in profile.options} == {192, 416, 640}


def in_the_long_run(worker, holds, timed):
    """Over 12 s, or else over ever more, in which one long inference or pause counts for less.

    `holds` is given the worker's totals and the kernel's count of its CPU seconds.
    """
    process = psutil.Process(worker.pid)
    first, cpu_before = worker.report().totals, sum(process.cpu_times()[:2])
    for _ in range(1 if timed else 15):
        with pytest.raises(psutil.TimeoutExpired):
            process.wait(12)
        used = worker.report().totals.since(first)
        if holds(used, cpu_seconds := sum(process.cpu_times()[:2]) - cpu_before):
            return
    pytest.fail(f"{cpu_seconds:.2f} s of CPU, and {used}")


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["FCFS", "LCFSP", "OnDemand"])
def test_the_shares_hold_as_the_kernel_counts(worker, policy, timed):
    def within_both(used, cpu_seconds):
        slack_seconds = 0.1  # one probe, and the kernel's 10 ms ticks
        return (
            used.results > 0
            and cpu_seconds < 0.040 * used.seconds * 1.1 + slack_seconds
            and 8 * used.bytes < 10**6 * used.seconds * 1.1
        )

    worker.assign(
        policy=policy, model="demo-large", resolution=640, cpu_millis=40, bandwidth_bps=10**6
    )
    with worker.agent():
        worker.result(model="demo-large", resolution=640)
        until(lambda: worker.report().agent_connected)
        in_the_long_run(worker, within_both, timed)


@pytest.mark.slow
def test_a_share_too_small_for_the_camera_is_used_up(tmp_path, timed):
    def used_up(used, _):
        return used.cpu_seconds - used.profiling_cpu_seconds > 0.6 * 0.020 * used.seconds

    with started(tmp_path) as worker:
        worker.assign(model="demo-large", resolution=640, cpu_millis=20)
        with worker.agent():
            # Each report is paid from the share, so asking often would leave a debt behind.
            time.sleep(5)
            while worker.report().totals.results <= 2:
                time.sleep(2)
            in_the_long_run(worker, used_up, timed)


def test_a_restarted_worker_goes_on_under_its_last_assignment(tmp_path):
    with started(tmp_path) as worker:
        worker.assign(resolution=416)
    with started(tmp_path) as worker:
        assert until(lambda: worker.report().setting).resolution == 416


def test_what_was_learned_outlives_a_second_assignment_and_a_restart(tmp_path):
    stream = STREAM.model_copy(update={"resolutions": (192, 416)})
    with started(tmp_path) as worker:
        worker.assign(stream)
        blank = until(lambda: worker.report().profile)
    options = [o.model_copy(update={"accuracy": 0.4, "evidence": 20}) for o in blank.options]
    (tmp_path / "assignment.json").unlink()
    with started(tmp_path) as worker:
        worker.assign(stream, prior=blank.model_copy(update={"options": tuple(options)}))
        worker.assign(stream, resolution=416)
    with started(tmp_path) as worker:
        first = until(lambda: worker.report().profile).options[0]
    assert (first.accuracy, first.evidence) == (0.4, 20)
