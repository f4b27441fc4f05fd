"""Longer runs: the demo from an installed wheel, and real footage under a real model."""

import contextlib
import itertools
import json
import statistics
import subprocess
import sys
import sysconfig

import pytest

from testbed import needs
from testbed.live import live_run
from testbed.manifests import manifest, resource, stream
from testbed.rtsp_server import RtspServer, recording

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]


def test_the_demo_runs_from_a_wheel_and_a_quiet_camera_gives_up_its_share(tmp_path):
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

    demo = [venv / "bin/freshframe", "demo", "--port", "0", "--report", "report.json"]
    demo += ["--results", "results.jsonl"]
    printed = subprocess.run(demo, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    slots = json.loads((tmp_path / "report.json").read_text())["slots"]
    assert sum(line.startswith("slot ") for line in printed.splitlines()) == len(slots) >= 11
    assert "Summary" in printed
    last = slots[-1]["streams"]
    assert len({stream["node"] for stream in last}) == 2
    cpu = {
        name: [s["cpuMillis"] for slot in slots for s in slot["streams"] if s["name"] == name]
        for name in ("back-lane", "avenue", "doorway", "crossing")
    }
    # The lane is empty for its first 40 s.
    quiet, *busy = (min(shares[4:8]) for shares in cpu.values())
    assert quiet < max(cpu["back-lane"][:2])
    assert quiet < statistics.fmean(busy)
    results = map(json.loads, (tmp_path / "results.jsonl").read_text().splitlines())
    visit = [r["frame"] for r in results if r["stream"] == "back-lane" and r["objects"]]
    assert 400 <= min(visit) < 450


def test_an_easy_scene_settles_on_a_lower_resolution_than_a_hard_one(tmp_path, tmp_path_factory):
    """Over three runs: with CPU to spare, two unlucky audits can tip a choice between near ties."""
    clips = ["vtest.avi", "one-by-one-person-detection.mp4", "otc_cars-cyclist.mp4"]
    source = {"path": str(needs.data("models/yolox_nano.onnx"))}
    plain = {"mode": "FrameByFrame", "classes": ["person"]}
    names = ["vtest", "one-by-one-person-detection", "otc-cars-cyclist"]
    streams = (
        stream(name, str(needs.data(f"clips/{clip}")), **plain)
        for name, clip in zip(names, clips, strict=True)
    )
    site = manifest(tmp_path, resource("InferenceModel", "nano", source=source), *streams)
    flags = ["--slot", "5s", "--duration", "120s", "--node", "a=250m,3M", "--node", "b=150m,2M"]
    with contextlib.ExitStack() as stack:
        folders = [tmp_path_factory.mktemp("run") for _ in range(3)]
        runs = [stack.enter_context(live_run(folder, "run", site, *flags)) for folder in folders]
        assert [run.process.wait(200) for run in runs] == [0, 0, 0]

    def settled(name):
        slots = (slot for run in runs for slot in run.history(name)[-12:])
        return statistics.fmean(slot["resolution"] for slot in slots)

    assert settled("one-by-one-person-detection") < settled("vtest")
    assert settled("one-by-one-person-detection") < settled("otc-cars-cyclist")
    shares = {"usedCpuMillis": "cpuMillis", "usedBandwidthBps": "bandwidthBps"}
    for run in runs:
        assert run.slots()[-1]["longTermAccuracy"] >= 0.7
        for name, (used, share) in itertools.product(names, shares.items()):
            slots = run.history(name)[3:]
            assert sum(s[used] for s in slots) <= 1.1 * sum(s[share] for s in slots)
        people = [len(result["objects"]) for result in run.results("vtest")]
        assert statistics.median(people) >= 3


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
