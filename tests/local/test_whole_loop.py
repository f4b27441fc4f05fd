"""Longer runs: the demo from an installed wheel, and real footage under a real model."""

import json
import statistics
import subprocess
import sys
import sysconfig

import pytest

from tests import needs
from tests.live import live_run

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]


def test_the_demo_runs_from_a_wheel_and_adapts_when_a_scene_gets_harder(tmp_path):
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
    printed = subprocess.run(demo, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    slots = json.loads((tmp_path / "report.json").read_text())["slots"]
    assert sum(line.startswith("slot ") for line in printed.splitlines()) == len(slots) >= 11
    assert "Summary" in printed
    last = slots[-1]["streams"]
    assert len({stream["node"] for stream in last}) == 2
    assert len({(stream["model"], stream["resolution"]) for stream in last}) > 1
    crossing = [s for slot in slots for s in slot["streams"] if s["name"] == "crossing"]
    effort = [(s["model"] == "demo-large", s["resolution"]) for s in crossing]
    assert max(effort[6:]) > min(effort[:6])


def test_an_easy_scene_settles_on_a_lower_resolution_than_a_hard_one(tmp_path):
    clips = ["vtest.avi", "one-by-one-person-detection.mp4", "otc_cars-cyclist.mp4"]
    cameras = [word for clip in clips for word in ("--camera", needs.data(f"clips/{clip}"))]
    flags = ["--class", "person", "--slot", "5s", "--duration", "120s"]
    flags += ["--node", "a=250m,3M", "--node", "b=150m,2M"]
    model = needs.data("models/yolox_nano.onnx")
    with live_run(tmp_path, "run", *cameras, "--model", model, *flags) as run:
        assert run.process.wait(200) == 0

    def settled(name):
        return statistics.fmean(slot["resolution"] for slot in run.history(name)[-12:])

    assert settled("one-by-one-person-detection") < settled("vtest")
    assert run.slots()[-1]["longTermAccuracy"] >= 0.7
    for name in ("vtest", "one-by-one-person-detection", "otc-cars-cyclist"):
        slots = run.history(name)[3:]
        for used, share in (("usedCpuMillis", "cpuMillis"), ("usedBandwidthBps", "bandwidthBps")):
            assert sum(s[used] for s in slots) <= 1.1 * sum(s[share] for s in slots)
    people = [len(result["objects"]) for result in run.results("vtest")]
    assert statistics.median(people) >= 3
