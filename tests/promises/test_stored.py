"""What users stored with a release opens whole."""

import json
import os
import subprocess
import sys

import pytest

from freshframe.control.planning import pool_plan
from freshframe.control.planning.estimate import setting_of
from freshframe.control.reading import telemetry
from freshframe.kube.reading.snapshot import read_resource
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe_inference.protocol import Assignment
from freshframe_inference.protocol.events import Event
from testbed import needs, release

KINDS = {kind.__name__: kind for kind in (VideoStream, EdgePool, InferenceModel)}


def holds(whole, part):
    """Whether all of `part` is in `whole`, which may have more keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if not isinstance(value, dict) or path.endswith("drops"):
        return {path}
    return {path} | {key for name, item in value.items() for key in keys(item, f"{path}.{name}")}


@pytest.mark.parametrize("commit", release.ALL)
def test_what_a_cluster_stored_is_read_whole_and_a_new_controller_starts_from_it(commit):
    stored = json.loads(needs.data(f"../releases/{commit}/stored.json").read_text())["items"]
    assert {item["kind"] for item in stored} == KINDS.keys()
    for item in stored:
        resource = read_resource(KINDS[item["kind"]], item)
        assert holds(
            resource.to_dict(), {part: item[part] for part in ("spec", "status") if part in item}
        )
        status = item.get("status", {})
        if isinstance(resource, EdgePool):
            queue = pool_plan.restored_pool(resource, 0).queue
            assert (queue.length, queue.slots) == (status["queue"], status["slots"])
        if "profile" in status:
            assert holds(
                telemetry.restored(resource, 0).profile.model_dump(mode="json"), status["profile"]
            )
        if "assignment" in status:
            placement = pool_plan.restored_decision(resource).placement
            assert f"{setting_of(placement).cpu_millis}m" == status["assignment"]["cpu"]


def test_a_workers_saved_assignment_is_read_whole_and_stays_frame_by_frame():
    code = """
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import Assignment
from tests.control.test_steps import SETTING, report, track
stream = track(zones=[{"name": "drive", "polygon": [[0, 0], [9, 0], [9, 9]]}],
               sinks=[{"name": "home", "mqtt": {"url": "mqtt://broker.example"}}]).config
print(Assignment(stream=stream, setting=SETTING, prior=report().profile).to_json())
"""
    options = {"cwd": release.checkout(), "env": os.environ | release.environment()}
    saved = subprocess.check_output([sys.executable, "-c", code], **options)
    assignment = Assignment.model_validate_json(saved)
    assert holds(json.loads(assignment.to_json()), json.loads(saved))
    assert assignment.stream.watch is None


def test_the_saved_assignment_of_a_worker_that_watches_is_read_whole():
    code = """
from tests.control.states import planned, pool
from tests.control.test_estimate import watching
state = planned(pool(), watching(1))[1]
print(state.decision.assignment.model_copy(update={"prior": state.telemetry.profile}).to_json())
"""
    folder, environment = release.checkout(release.LATEST), release.environment(release.LATEST)
    command = [sys.executable, "-c", code]
    saved = subprocess.check_output(command, cwd=folder, env=os.environ | environment)
    assignment = Assignment.model_validate_json(saved)
    assert holds(json.loads(assignment.to_json()), json.loads(saved))
    assert assignment.stream.watch and assignment.prior.activity


def test_stored_events_are_read_whole_and_a_stored_report_is_planned():
    folder = needs.data(f"../releases/{release.LATEST}")
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    assert len(events) > 100
    for event in events:
        del event["namespace"]  # which the history adds
        assert holds(json.loads(Event.model_validate(event).to_json()), event)
    plan = json.loads(subprocess.check_output([*needs.FRESHFRAME, "plan", folder / "report.json"]))
    assert plan["streams"]


@pytest.mark.slow
def test_a_run_writes_the_keys_that_it_wrote_and_an_old_report_is_planned(tmp_path):
    def run(name, environment):
        report, results = tmp_path / f"{name}.json", tmp_path / f"{name}.jsonl"
        command = [*needs.FRESHFRAME, "run", "--camera=demo://near", "--port=0", "--slot=3s"]
        command += ["--duration=15s", f"--report={report}", f"--results={results}"]
        subprocess.run(command, env=os.environ | environment, cwd=tmp_path, check=True, timeout=120)
        lines = [json.loads(line) for line in results.read_text().splitlines()]
        return keys({"report": json.loads(report.read_text()), "results": lines})

    new = run("new", {})
    for commit in release.ALL:
        old = run(commit, release.environment(commit))
        assert {".results.objects.box", ".report.slots.streams.aopiSeconds"} <= old
        assert old - new == set()
        command = [*needs.FRESHFRAME, "plan", tmp_path / f"{commit}.json"]
        assert len(json.loads(subprocess.check_output(command))["streams"]) == 1
