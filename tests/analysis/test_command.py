"""`freshframe analyze` on sound files: its flags, its outputs, and what it leaves alone."""

import json
import os
import shutil
import socket
from collections import Counter
from pathlib import Path

import pytest

from freshframe import planner
from freshframe_inference.models.files import BUILTIN
from freshframe_inference.protocol import Policy, Result
from freshframe_inference.protocol.events import Event
from freshframe_inference.replay.costs import BUILT_IN
from testbed import needs
from testbed.manifests import manifest, resource, stream

SMALL = {"models": ["demo-small"]}
GATE = {"name": "gate", "points": [[50, 0], [50, 100]]}


def test_a_file_is_played_once_into_the_formats_of_a_live_run(analyze, street):
    outcome = analyze(street)
    assert (outcome.status, outcome.errors) == (0, "")
    assert all(map(Result.model_validate, outcome.results))
    assert all(map(Event.model_validate, outcome.events))
    frames = outcome.frames()
    assert frames == sorted(set(frames)) and frames[0] < 10 and 50 <= frames[-1] <= 59
    assert outcome.row("street")[1:4] == ["0:05.9", "60", str(len(frames))]
    assert [event["sequence"] for event in outcome.events] == [*range(1, len(outcome.events) + 1)]
    for event in outcome.events:
        assert event["positionSeconds"] == pytest.approx(event["frame"] / 10)
    entered, left = (
        sorted(event["object"]["id"] for event in outcome.events if event["type"] == kind)
        for kind in ("ObjectEntered", "ObjectLeft")
    )
    assert entered and entered == left
    assert [entry["state"] for entry in outcome.entries("street")][:1] == ["Serving"]


def test_the_summary_counts_the_events_of_a_manifest(analyze, street, tmp_path):
    (folder := tmp_path / "site").mkdir()
    shutil.copy(street, folder / "day one.mp4")
    zone = {"name": "all", "polygon": [[0, 0], [100, 0], [100, 100], [0, 100]]}
    manifest(folder, stream("drive", "day one.mp4", lines=[GATE], zones=[zone], **SMALL))
    outcome = analyze(folder, model=None)
    assert outcome.status == 0
    assert {"ZoneEntered", "LineCrossed"} <= {event["type"] for event in outcome.events}
    ways = Counter(event.get("direction") for event in outcome.events)
    assert f"gate: {ways['Forward']} forward, {ways['Backward']} backward" in outcome.printed
    labels = Counter(e["object"]["label"] for e in outcome.events if e["type"] == "ObjectEntered")
    assert all(f"{count} {label}" in outcome.printed for label, count in labels.items())


def test_camera_model_class_slot_and_duration(analyze, street, tmp_path):
    shutil.copy(street, tmp_path / "export.bin")
    flags = ["--camera", "export.bin", "--class", "person", "--slot", "1s", "--duration", "3s"]
    outcome = analyze(*flags, model=shutil.copy(BUILTIN / "demo-large.onnx", "mine.onnx"))
    assert outcome.status == 0 and outcome.row("export")[2] == "30"
    assert {result["model"] for result in outcome.results} == {"mine"}
    assert {each["label"] for result in outcome.results for each in result["objects"]} == {"person"}
    assert len(outcome.slots) >= 3 and all(slot["streams"] for slot in outcome.slots)


def test_a_demo_scene_plays_for_its_duration(analyze):
    outcome = analyze("--camera", "demo://near", "--duration", "1s")
    assert outcome.status == 0 and outcome.row("camera-1")[2] == "10"


@pytest.mark.parametrize("solver", planner.SOLVERS)
def test_every_solver(analyze, short, solver):
    if solver == "lbcd-reference":
        needs.module("cvxpy")
    outcome = analyze(short, "--solver", solver, "--static-resolution", "192", "--slot", "1s")
    assert outcome.status == 0 and outcome.results
    if solver == "static":
        assert outcome.entries("short")[-1]["resolution"] == 192


def test_several_files_share_several_nodes(analyze, short):
    outcome = analyze(short, short, short, "--node", "a=60m,4M", "--node=b=60m,4M", "--slot", "1s")
    assert outcome.status == 0
    assert {result["stream"] for result in outcome.results} == {"short", "short-2", "short-3"}
    used = Counter()
    for entry in outcome.slots[0]["streams"]:
        used[entry["node"]] += entry["cpuMillis"]
    assert used.keys() == {"a", "b"} and max(used.values()) <= 60
    assert len({event["id"] for event in outcome.events}) == len(outcome.events)


def test_a_file_with_no_room_waits_for_its_turn_and_loses_nothing(analyze, short):
    outcome = analyze(short, short, "--node", "a=10m,4M", "--slot", "1s")
    assert (outcome.status, outcome.errors) == (0, "")
    assert sorted(entry["cpuMillis"] for entry in outcome.slots[0]["streams"]) == [0, 10]
    assert outcome.frames("short")[0] < 10 and outcome.frames("short-2")[0] < 10


@pytest.mark.parametrize("policy", [policy.value for policy in Policy])
def test_frame_by_frame_keeps_up_under_each_policy(analyze, street, tmp_path, policy):
    spec = {"mode": "FrameByFrame", "policies": [policy], "resolutions": [256], **SMALL}
    site = manifest(tmp_path, stream("plain", str(street), **spec))
    outcome = analyze(site, "--slot", "1s", model=None)
    assert outcome.status == 0 and outcome.events == []
    assert {entry["policy"] for entry in outcome.entries("plain")} == {policy}
    frames = outcome.frames()
    assert frames[0] == 0 and frames[-1] >= 55 and len(frames) >= 40
    found = [each for result in outcome.results for each in result["objects"]]
    assert found and not any("id" in each for each in found)


def test_a_slower_machines_costs_give_older_results(analyze, short, tmp_path):
    table = json.loads(BUILT_IN.read_text())
    table["models"], table["millionWeights"]["seconds"] = {}, 0.2
    (tmp_path / "slow.json").write_text(json.dumps(table))
    site = manifest(tmp_path, stream("plain", str(short), mode="FrameByFrame", **SMALL))
    usual, slow = (analyze(site, "--costs", each, model=None) for each in (BUILT_IN, "slow.json"))
    assert usual.results[0]["ageSeconds"] < 0.2 < slow.results[0]["ageSeconds"]


def test_no_sink_is_contacted_and_no_history_is_stored(analyze, short, tmp_path, monkeypatch):
    for name in ("HOME", "XDG_STATE_HOME", "FRESHFRAME_HISTORY_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        place = f"127.0.0.1:{server.getsockname()[1]}"
        sinks = [
            {"name": "home", "mqtt": {"url": f"mqtt://{place}"}, "secretRef": {"name": "absent"}},
            {"name": "hook", "webhook": {"url": f"http://{place}/"}, "events": True},
        ]
        site = manifest(tmp_path, stream("drive", str(short), sinks=sinks, **SMALL))
        outcome = analyze(site, model=None)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert outcome.status == 0 and outcome.events
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        (["--model", "absent"], 2, "absent is no file"),
        (["--model", "absent.onnx"], 1, "ModelNotFound"),
        (["--model", "text.onnx"], 1, "ModelInvalid"),
        (["--class", "unicorn"], 1, "UnknownClass"),
        (["--node", "a=10m,1k"], 1, "InsufficientBandwidth"),
        (["--duration", "0s"], 2, "--duration"),
        (["--costs", "text.onnx"], 2, "no cost table"),
        (["--camera", "demo://near"], 2, "give --duration"),
        (["--camera", "rtsp://me:c4n4ry@127.0.0.1/main"], 2, "give a recording"),
        (["rtsp://me:c4n4ry@127.0.0.1/main"], 2, "--camera"),
        (["--events", "absent/events"], 2, "absent/events"),
        (["--video", "."], 2, "folder"),
    ],
)
def test_what_cannot_work_ends_with_its_cause(analyze, short, flags, status, cause):
    Path("text.onnx").write_text("no model")
    outcome = analyze(short, *flags)
    assert (outcome.status, outcome.results) == (status, [])
    assert cause in outcome.errors and "c4n4ry" not in outcome.errors


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
@pytest.mark.parametrize("flag", ["--results", "--events", "--report", "--video"])
def test_a_full_disk_is_an_error(analyze, short, flag):
    outcome = analyze(short, flag, "/dev/full")
    assert outcome.status == 1 and "No space left" in outcome.errors


def test_a_stream_whose_model_fails_gives_up_its_share_at_once(analyze, street, tmp_path):
    site = manifest(
        tmp_path,
        resource("InferenceModel", "lost", source={"path": "lost.onnx"}),
        stream("bad", str(street), models=["lost"]),
        stream("good", str(street), **SMALL),
    )
    outcome = analyze(site, model=None)
    assert outcome.status == 1 and "bad: ModelNotFound" in outcome.errors
    assert outcome.entries("good") and not outcome.entries("bad")


@pytest.mark.parametrize("flag", ["--results", "--events", "--report", "--video"])
def test_no_output_overwrites_an_input_or_another_output(analyze, short, tmp_path, flag):
    (tmp_path / "site").mkdir()
    shutil.copy(short, "clip.mp4")
    shutil.copy(BUILT_IN, "costs.json")
    shutil.copy(BUILTIN / "demo-small.onnx", "mine.onnx")
    model = resource("InferenceModel", "mine", source={"path": "mine.onnx"})
    Path("model.json").write_text(json.dumps(model))
    Path("site/pool.json").write_text(json.dumps(resource("EdgePool", "default")))
    Path("soft").symlink_to("clip.mp4")
    os.link("clip.mp4", "hard")
    inputs = ["clip.mp4", "soft", "hard", "costs.json", "mine.onnx", "model.json", "site/pool.json"]
    before = [Path(name).read_bytes() for name in inputs]
    for name in [*inputs, "events.jsonl" if flag == "--results" else "results.jsonl"]:
        outcome = analyze("clip.mp4", "site", "--costs=costs.json", flag, name, model="model.json")
        assert outcome.status == 2 and "would be overwritten" in outcome.errors, name
    assert [Path(name).read_bytes() for name in inputs] == before
