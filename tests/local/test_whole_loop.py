"""Longer runs: the demo from an installed wheel, and real footage under a real model.

What the planner settles on is checked on the virtual clock, where the machine's load plays no part.
"""

import itertools
import json
import statistics
import subprocess
import sys
import sysconfig

import pytest

from freshframe.analysis.replay import Reel, Replay
from freshframe.cli import demo
from freshframe.control.runtime import Node
from freshframe.local.report import RunReport
from freshframe.resources.manifests import load_manifests
from freshframe_inference.camera import Frame
from freshframe_inference.replay.playback import Recording
from testbed import needs
from testbed.live import live_run
from testbed.manifests import manifest, resource, stream
from testbed.rtsp_server import RtspServer, recording

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]


def history(slots, name):
    return [each for slot in slots for each in slot["streams"] if each["name"] == name]


def test_the_demo_and_an_analysis_run_from_a_wheel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", tmp_path, needs.ROOT],
        check=True,
    )
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-deps"]
    subprocess.run([*pip, *tmp_path.glob("*.whl")], check=True)
    # The dependencies are borrowed, but not the link to the checkout that lies among them.
    (next(venv.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )

    def printed_by(*arguments):
        command = [venv / "bin/freshframe", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    printed = printed_by("demo", "--port", "0", "--report", "report.json")
    slots = json.loads((tmp_path / "report.json").read_text())["slots"]
    assert sum(line.startswith("slot ") for line in printed.splitlines()) == len(slots) >= 11
    assert "Summary" in printed
    assert "camera-1" in printed_by("analyze", "--camera", "demo://near", "--duration", "1s")


def test_in_the_demo_a_quiet_camera_gives_up_its_share(tmp_path):
    site = manifest(tmp_path, *(each.to_dict() for each in demo.manifests().objects))
    command = [*needs.FRESHFRAME, "analyze", site, *(f"--node={node}" for node in demo.NODES)]
    command += ["--duration", "60s", "--report", "report.json", "--results", "results.jsonl"]
    subprocess.run(command, cwd=tmp_path, check=True)
    slots = json.loads((tmp_path / "report.json").read_text())["slots"]
    assert len({stream["node"] for stream in slots[-1]["streams"]}) == 2
    cpu = {
        name: [slot["cpuMillis"] for slot in history(slots, name)]
        for name in ("back-lane", "avenue", "doorway", "crossing")
    }
    # The lane is empty for its first 40 s.
    quiet, *busy = (min(shares[4:8]) for shares in cpu.values())
    assert quiet < max(cpu["back-lane"][:2])
    assert quiet < statistics.fmean(busy)
    results = map(json.loads, (tmp_path / "results.jsonl").read_text().splitlines())
    visit = [r["frame"] for r in results if r["stream"] == "back-lane" and r["objects"]]
    assert 400 <= min(visit) < 450


def looped(clip, first_frame):
    """As a live run plays a file."""
    passes = itertools.chain.from_iterable(Recording(str(clip)) for _ in itertools.count())
    interval = next(itertools.islice(Recording(str(clip)), 1, None)).captured_at
    for number, frame in enumerate(itertools.islice(passes, first_frame, None)):
        yield Frame(number, number * interval, frame.picture)


def test_an_easy_scene_settles_on_a_lower_resolution_than_a_hard_one(tmp_path):
    """Over three takes: with CPU to spare, two audits can tip a choice between near ties."""
    clips = {
        "vtest": needs.data("clips/vtest.avi"),
        "one-by-one": needs.data("clips/one-by-one-person-detection.mp4"),
        "cyclist": needs.data("clips/otc_cars-cyclist.mp4"),
    }
    source = {"path": str(needs.data("models/yolox_nano.onnx"))}
    plain = {"mode": "FrameByFrame", "classes": ["person"]}
    site = manifest(
        tmp_path,
        resource("EdgePool", "default", slot="5s"),
        resource("InferenceModel", "nano", source=source),
        *(stream(name, str(clip), **plain) for name, clip in clips.items()),
    )
    nodes = [Node("a", 250, 3_000_000), Node("b", 150, 2_000_000)]
    shares = {"usedCpuMillis": "cpuMillis", "usedBandwidthBps": "bandwidthBps"}
    settled = {name: [] for name in clips}
    for first_frame in (0, 3, 7):
        reels = {f"default/{name}": Reel(looped(clip, first_frame)) for name, clip in clips.items()}
        report, results = RunReport(), []
        reels["default/vtest"].on_result.append(results.append)
        Replay(
            load_manifests([site]), nodes, reels, duration_seconds=120, on_slot=[report.add]
        ).run()
        assert [reel.failure for reel in reels.values()] == [None] * 3
        assert list(report.slots)[-1]["longTermAccuracy"] >= 0.7
        for name in clips:
            slots = history(report.slots, name)
            settled[name] += [slot["resolution"] for slot in slots[-12:]]
            for used, share in shares.items():
                assert sum(s[used] for s in slots[3:]) <= 1.1 * sum(s[share] for s in slots[3:])
        assert statistics.median(len(result.objects) for result in results) >= 3
    easy, *hard = (statistics.fmean(settled[name]) for name in ("one-by-one", "vtest", "cyclist"))
    assert easy < min(hard)


def test_one_run_plans_all_three_tasks_and_rides_out_a_restart_of_the_camera(tmp_path):
    def model(name, file, **spec):
        source = {"path": str(needs.data(f"models/{file}"))}
        return resource("InferenceModel", name, source=source, **spec)

    clip, login = needs.data("clips/one-by-one-person-detection.mp4"), ("viewer", "c4n4ry @#/?%+")
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "login"}}
    secret["stringData"] = {"username": login[0], "password": login[1]}
    selfie = {"input": {"colorOrder": "RGB", "scaling": "Unit"}, "labels": ["person"]}
    with RtspServer({"/door": recording(clip)}, login=login) as camera:
        source = {"url": camera.url("/door"), "credentialsSecretRef": {"name": "login"}}
        site = manifest(
            tmp_path,
            secret,
            model("nano", "yolox_nano.onnx", strength=26),
            model("v8", "yolov8n_int8.onnx", strength=37),
            model("v8-seg", "yolov8n-seg_int8.onnx", task="InstanceSegmentation"),
            model("selfie", "selfie_segmentation.onnx", task="SemanticSegmentation", **selfie),
            resource("VideoStream", "boxes", source=source, classes=["person"]),
            stream("regions", str(clip), task="SemanticSegmentation"),
            stream("masks", str(needs.data("clips/vtest.avi")), task="InstanceSegmentation"),
        )
        with live_run(tmp_path, "run", site, "--slot", "2s", FRESHFRAME_LOG_LEVEL="debug") as run:
            for name in ("boxes", "regions", "masks"):
                found = run.until(lambda n=name: [o for r in run.results(n) for o in r["objects"]])
                assert "person" in {each["label"] for each in found}
                assert all(("mask" in each) == (name != "boxes") for each in found)
            camera.stop()
            run.until(lambda: run.state("boxes") == "Unreachable")
            camera.start()
            run.until(lambda: run.state("boxes") == "Serving")
            # It is planned with all its options again once a slot has had frames.
            slots = len(run.slots())
            run.until(lambda: len(run.slots()) > slots + 1)
    problem = json.loads((tmp_path / "report.json").read_text())["problem"]
    assert {option["model"] for option in problem["streams"][0]["options"]} == {"nano", "v8"}
    assert "c4n4ry" not in f"{run.output}{run.slots()}"
