"""A run follows its files, and what its streams have learned outlives it."""

import itertools
import json
import re
import time
from contextlib import nullcontext
from datetime import datetime

import pytest
import yaml

from freshframe.cli.main import main
from freshframe.local.edits import check_edit
from freshframe.local.learned import LearnedFiles
from freshframe.local.secrets import SecretFiles
from freshframe.resources import VideoStream
from freshframe.resources.catalogue import CATALOGUE
from freshframe.resources.manifests import load_manifests
from freshframe.resources.secret import Secret
from freshframe_inference.protocol import BadInput
from testbed.live import live_run
from testbed.manifests import manifest, resource, stream
from tests.control.states import report
from tests.sinks.conftest import mosquitto  # noqa: F401
from tests.web.client import read

ZONE = {"name": "all", "polygon": [[0, 0], [100, 0], [100, 100], [0, 100]]}


def camera(name, url="demo://near", **spec):
    return stream(name, url, **spec)


class ConfigMap:
    """A folder that is updated as the kubelet does it."""

    def __init__(self, folder):
        self.folder, self._versions = folder, itertools.count()
        folder.mkdir()
        (folder / "site.yaml").symlink_to("..data/site.yaml")

    def write(self, *documents):
        (version := self.folder / f"..{next(self._versions)}").mkdir()
        manifest(version, *documents)
        (self.folder / "..data_tmp").symlink_to(version.name)
        (self.folder / "..data_tmp").replace(self.folder / "..data")


def save_by_rename(path, text):
    (partial := path.with_name(f".{path.name}.swp")).write_text(text)
    partial.replace(path)


@pytest.mark.slow
def test_each_change_takes_effect_and_touches_no_other_camera(tmp_path, mosquitto, timed):  # noqa: F811
    def takes(what, check):
        began = time.monotonic()
        run.until(check)
        seconds[what] = round(time.monotonic() - began, 1)

    def ready(name):
        conditions = read(run.url, f"streams/default/{name}")["status"]["conditions"]
        return conditions[0]["reason"]

    def topics(name):
        return [topic for topic in mosquitto.retained() if name in topic]

    def save(*documents):
        save_by_rename(file, yaml.safe_dump_all(documents))

    mosquitto.start()
    sink = {"name": "home", "mqtt": {"url": mosquitto.url, "homeAssistant": True}, "events": True}
    login = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "login"}}
    login["stringData"] = {"username": "frame"}
    preset = resource("StreamPreset", "all", models=["demo-small"], resolutions=[256])
    shed = camera("shed", sinks=[sink | {"secretRef": {"name": "login"}}])
    mounted, file, seconds = ConfigMap(tmp_path / "mounted"), tmp_path / "own.yaml", {}
    mounted.write(preset, camera("untouched"), login, shed)
    save(camera("gate"), camera("porch", sinks=[sink]))
    alerts, names = tmp_path / "alerts.jsonl", ("untouched", "shed", "gate", "porch")
    with live_run(tmp_path, "run", mounted.folder, file, "--slot=2s", "--alerts", alerts) as run:
        run.until(lambda: all(run.state(name) == "Serving" for name in names))
        began, processes = len(run.results("untouched")), set(run.children())

        gate = camera("gate", zones=[ZONE])
        save(gate, camera("porch", sinks=[sink]))
        takes("zone", lambda: any(o.get("zones") for o in run.results("gate")[-1]["objects"]))
        rule = resource("AlertRule", "visit", zones=["all"])
        save(gate, rule, camera("porch", sinks=[sink]))
        takes("rule", lambda: '"gate"' in alerts.read_text())
        assert processes == set(run.children())

        mounted.write(preset, camera("untouched"), login, shed, camera("lane"))
        takes("added", lambda: run.results("lane"))
        save(gate, rule, camera("porch", sinks=[sink], suspend=True))
        takes("suspended", lambda: ready("porch") == "Suspended")
        assert topics("shed")
        mounted.write(preset, camera("untouched"), camera("lane"))
        takes("removed", lambda: not topics("shed"))

        sound = file.read_text()
        save_by_rename(file, sound.replace("suspend:", "suspnd:"))
        takes("typo", lambda: "own.yaml: document 3: spec.suspnd: unknown field" in run.output)
        save(camera("gate", "absent.mp4"))
        takes("wrong camera", lambda: "spec.source.url: there is no such file" in run.output)
        assert (ready("gate"), ready("porch"), bool(topics("porch"))) == ("Serving", "Suspended", 1)
        save(camera("gate", "demo://far"), rule)
        takes("mended", lambda: not topics("porch"))
        run.until(lambda: len(processes & set(run.children())) == 4)
        count = len(run.results("gate"))
        run.until(lambda: len(run.results("gate")) > count + 10)
        results = run.results("untouched")[began:]
    assert (run.process.returncode, "Traceback" in run.output) == (0, False)
    assert re.search(r"(?m)^shed .* Removed", run.output)
    assert "None@None" not in run.output
    assert results == sorted(results, key=lambda result: result["frame"])
    times = [datetime.fromisoformat(r["capturedAt"]).timestamp() + r["ageSeconds"] for r in results]
    wait = max(b - a for a, b in itertools.pairwise(times))
    print(f"{seconds}; the untouched camera waited {wait:.2f} s at most")
    assert not timed or (max(seconds.values()) < 10 and wait < 1)
    kept = sorted(path.name for path in (tmp_path / "history/learned").iterdir())
    assert kept == [f"default.{name}.json" for name in ("gate", "lane", "untouched")]


@pytest.mark.slow
def test_what_was_learned_and_switched_off_outlives_a_restart(tmp_path, mosquitto):  # noqa: F811
    def profile():
        return json.loads(file.read_text())["status"]["profile"]

    file = tmp_path / "history/learned/default.gate.json"

    mosquitto.start()
    sink = {"name": "home", "mqtt": {"url": mosquitto.url, "homeAssistant": True}}
    site = manifest(tmp_path, camera("gate", sinks=[sink], models=["demo-small"]))
    with live_run(tmp_path, "run", site, "--slot=1s") as run:
        run.until(file.exists)
        mosquitto.publish("freshframe/default/gate/suspended/set", "ON")
        run.until(lambda: run.state("gate") == "Suspended")
    mosquitto.stop()
    (tmp_path / "report.json").unlink()
    learned, first = profile(), file.stat().st_mtime_ns
    with live_run(tmp_path, "run", site, "--slot=1s") as run:
        run.until(lambda: run.state("gate") == "Suspended")
    assert not run.results()
    assert file.stat().st_mtime_ns != first
    assert profile() == learned


def test_a_learned_file_with_a_garbled_size_is_learned_anew(tmp_path):
    document = stream("gate", "rtsp://camera.example")
    status = {"profile": json.loads(report().profile.to_json()), "memory": {"worker": "90Mi"}}
    LearnedFiles(tmp_path).note(
        VideoStream.model_validate(document | {"status": status}), CATALOGUE
    )
    (file,) = tmp_path.iterdir()
    file.write_text(file.read_text().replace("90Mi", "90Mx"))
    fresh = VideoStream.model_validate(document)
    assert LearnedFiles(tmp_path).restored(fresh, CATALOGUE) == fresh


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ({"weight": 5, "suspend": True}, True),
        ({"classes": ["car"]}, False),
        ({"source": {"url": "rtsp://other.example"}}, False),
    ],
)
def test_what_was_learned_holds_only_for_the_same_camera_and_question(tmp_path, change, is_kept):
    document = stream("gate", "rtsp://admin:canary@camera.example")
    status = {"profile": json.loads(report().profile.to_json())}
    learned = VideoStream.model_validate(document | {"status": status})
    LearnedFiles(tmp_path).note(learned, CATALOGUE)
    edited = VideoStream.model_validate(document | {"spec": document["spec"] | change})
    restored = LearnedFiles(tmp_path).restored(edited, CATALOGUE)
    assert restored.status.profile == (learned.status.profile if is_kept else None)
    (file,) = tmp_path.iterdir()
    assert "canary" not in file.read_text()
    file.write_text(file.read_text()[:50])
    assert LearnedFiles(tmp_path).restored(edited, CATALOGUE) is edited


@pytest.mark.parametrize(
    ("edited", "words"),
    [
        ([camera("gate", models=["yolx"])], "gate: spec.models: there is no InferenceModel"),
        ([camera("gate", pool="defalt")], "gate: spec.pool: there is no EdgePool"),
        ([camera("gate", "rtsp://camera.example:99999")], "gate: spec.source.url"),
        ([camera("gate"), resource("AlertRule", "visit", zones=["al"])], "has the zone al"),
        ([camera("gate"), resource("AlertRule", "visit", zones=["all"])], None),
    ],
)
def test_only_an_edits_own_faults_keep_it_from_force(tmp_path, edited, words):
    def loaded(*documents):
        return load_manifests([manifest(tmp_path, camera("broken", models=["nope"]), *documents)])

    earlier = loaded(camera("gate", zones=[ZONE]), resource("AlertRule", "visit", zones=["all"]))
    with pytest.raises(BadInput, match=f"site.yaml: .*{words}") if words else nullcontext():
        check_edit(loaded(*edited), earlier)


def test_secrets_follow_their_manifests(tmp_path):
    def held():
        return {str(p.relative_to(tmp_path)): p.read_text() for p in tmp_path.glob("*/*/*")}

    def secret(name, **values):
        return Secret.model_validate({"metadata": {"name": name}, "stringData": values})

    files = SecretFiles(tmp_path)
    files.write([secret("a", username="u", password="old"), secret("b", url="x")])
    files.write([secret("a", password="new")])
    assert held() == {"default/a/password": "new", "default/b/url": "x"}
    files.prune()
    assert held() == {"default/a/password": "new"}


def test_a_run_too_short_for_a_slot_and_with_no_result_exits_with_1(tmp_path):
    site = manifest(tmp_path, camera("gate", models=["nope"]))
    assert main(["run", str(site), "--port=0", "--duration=1s"]) == 1
