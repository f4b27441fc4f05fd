"""Requests follow the memory that is used, and limits leave room for the worst that comes."""

import itertools
import os
import shutil

import av
import numpy as np
import pytest

from freshframe.resources.units import parse_bytes
from testbed import needs
from tests.cluster.harness import Site, eventually

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(900)]
MIB = 2**20


def write_crowd(path):
    """Twenty copies of a busy square, in 4K."""
    with av.open(str(needs.data("clips/vtest.avi"))) as source, av.open(str(path), "w") as output:
        stream = output.add_stream("h264", 2, {"preset": "ultrafast"}, width=3840, height=2160)
        for frame in itertools.islice(source.decode(video=0), 300, 332, 2):
            tiled = np.tile(frame.to_ndarray(format="bgr24"), (4, 5, 1))[:2160]
            output.mux(stream.encode(av.VideoFrame.from_ndarray(tiled, "bgr24")))
        output.mux(stream.encode())


@pytest.fixture
def site(cluster, tmp_path, monkeypatch):
    if "FRESHFRAME_TEST_NODE_DATA" in os.environ:
        pytest.skip("needs nodes that see this machine's files")
    for name in ("models/yolox_nano.onnx", "models/yolov5n.onnx", "clips/vtest.avi"):
        shutil.copy(needs.data(name), tmp_path)
    tmp_path.chmod(0o755)
    monkeypatch.setenv("FRESHFRAME_TEST_NODE_DATA", str(tmp_path))
    with Site(cluster) as site:
        yield site


def containers(stream):
    pods = stream.pods("worker") + stream.pods("agent")
    return [pod["status"]["containerStatuses"][0] for pod in pods]


def in_force(stream, bound):
    return [parse_bytes(each["resources"][bound]["memory"]) // MIB for each in containers(stream)]


def test_a_settled_camera_requests_little_and_survives_a_4k_crowd_and_another_model(
    site, tmp_path, timed
):
    def await_audits(name):
        def totals():
            report = stream.read("/v1/report")
            assert report["profile"]["referenceModel"] == name
            assert report["sourceInfo"]["width"] == 3840
            return report["totals"]

        first = eventually(totals)
        eventually(lambda: totals()["audits"] > first["audits"] + 1)

    stream = site.stream("gate", source={"url": "vtest.avi"}, resolutions=[320, 640])
    stream.await_ready()
    eventually(lambda: sum(in_force(stream, "requests")) <= 256)
    print(f"settled on {in_force(stream, 'requests')} MiB, {stream.status()['measured']}")
    if not timed:  # audits of a 4K crowd are minutes apart on a busy machine
        return

    worker = stream.worker()["metadata"]["uid"]
    write_crowd(tmp_path / "crowd.mp4")
    stream.change(source={"url": "crowd.mp4"})
    await_audits("yolox-nano")
    site.create("InferenceModel", "other", spec={"source": {"path": "yolov5n.onnx"}})
    stream.change(models=["other"])
    await_audits("other")

    print(f"then {in_force(stream, 'requests')} MiB, {stream.status()['measured']}")
    script = (
        "cd /sys/fs/cgroup; cat memory.peak 2>/dev/null || cat memory/memory.max_usage_in_bytes"
    )
    for pod in site.pods():
        peak = site.kubectl("exec", name := pod["metadata"]["name"], "--", "sh", "-c", script)
        print(f"{name} had at most {int(peak) // MIB} MiB")
    assert stream.worker()["metadata"]["uid"] == worker
    assert [each["restartCount"] for each in containers(stream)] == [0, 0]
    assert "OutOfMemory" not in site.kubectl("events")
    worker_limit, agent_limit = in_force(stream, "limits")
    assert worker_limit >= 1024 and agent_limit >= 512
