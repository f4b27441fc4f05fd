"""The files that a run writes, and what it does when they or its history cannot be written."""

import json
import resource
import signal
from pathlib import Path

import pytest

from freshframe.cli.main import main
from freshframe.history import queries
from freshframe.history.database import FILE_NAME, reading
from freshframe.history.values import Filter
from freshframe.local import outputs
from testbed.live import live_run
from testbed.manifests import manifest, stream
from tests.sinks.conftest import hook

__all__ = ["hook"]

LAST_RUN = b'{"id": "from the last run"}\n'
KEPT = {
    "a.yaml": b"kind: VideoStream\n",
    "a.json": json.dumps(stream("a", "demo://near")).encode(),
    "no-suffix": "apiVersion: v1\nkind: Secret\n".encode("utf-16"),
    "gate.mp4": b"\0\0\0\x18ftypmp42\0\0\x02\0",
}


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("command", ["run", "analyze"])
def test_a_refused_start_changes_no_file_and_none_but_an_output_is_overwritten(
    tmp_path, capsys, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FRESHFRAME_HISTORY_DIR", "history")
    site = manifest(tmp_path, stream("gate", "demo://near"))
    for name, content in (KEPT | {"last": LAST_RUN, "busy": b""}).items():
        Path(name).write_bytes(content)
    Path("link").symlink_to(site)
    cases = dict.fromkeys([*KEPT, site, "link", "last", "./new"], "would be overwritten")
    cases |= {"no/such/file": "--report no/such/file: No such", "busy": "another run"}
    before = snapshot(tmp_path)
    with outputs.opened({"--events": Path("busy")}, ()):
        for path, words in cases.items():
            flags = "--duration=1s", "--events=last", "--results=new", f"--report={path}"
            assert main([command, str(site), *flags]) == 2, path
            assert (words in capsys.readouterr().err, snapshot(tmp_path)) == (True, before), path


def test_a_file_keeps_whole_lines_through_a_full_disk_and_counts_what_it_lost(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(outputs, "MOST_HELD_BYTES", 30)
    path, lines = tmp_path / "events", [f"line {number:04}\n".encode() for number in range(9)]
    path.write_bytes(LAST_RUN)
    limits, told = resource.getrlimit(resource.RLIMIT_FSIZE), []
    with outputs.opened({"--events": path}, ()) as files:
        file = files["--events"]
        file.on_failure = told.append
        resource.setrlimit(resource.RLIMIT_FSIZE, (25, limits[1]))
        try:
            for line in lines[:7]:
                file.write(line)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert path.read_bytes() == b"".join(lines[:2])
        file.write(lines[7])
    assert path.read_bytes() == b"".join([*lines[:5], lines[7]])
    assert (len(told), file.trouble.startswith(f"--events {path}: 2 lines")) == (1, True)


def events_in(file):
    lines = file.read_text().split("\n")[:-1] if file.exists() else []
    return [json.loads(line) for line in lines]


def still_open(events):
    left = {each["object"]["id"] for each in events if each["type"] == "ObjectLeft"}
    return {each["object"]["id"] for each in events} - left


@pytest.mark.slow
def test_a_kill_and_a_hung_agent_at_the_end_lose_no_event_and_leave_no_object_open(tmp_path, hook):
    file, sinks = tmp_path / "events", [{"name": "out", "webhook": {"url": hook.url}}]
    sinks[0] |= {"events": True, "send": "Never"}
    site = manifest(tmp_path, stream("gate", "demo://street", models=["demo-small"], sinks=sinks))
    with live_run(tmp_path, "run", site, "--events", file) as run:
        run.until(lambda: still_open(events_in(file)))
        for child in run.children("agent") + run.children("worker"):
            child.kill()
        first = events_in(file)[0]["series"]
        run.until(lambda: still_open([e for e in events_in(file) if e["series"] != first]))
        (agent,) = run.children("agent")
        agent.send_signal(signal.SIGSTOP)
    with reading(tmp_path / "history" / FILE_NAME) as db:
        stored = queries.page(db, Filter(), None, 9999).events
    written = events_in(file)
    assert sorted(each.id for each in stored) == sorted(each["id"] for each in written)
    assert (run.process.returncode, still_open(written)) == (0, set())
    assert not still_open([each for each in hook.events() if each["series"] != first])


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_cameras_go_on_when_nothing_can_be_written_and_the_end_names_each_loss(tmp_path):
    file, site = tmp_path / "events", manifest(tmp_path, stream("gate", "demo://near"))
    (tmp_path / "history").touch()
    (tmp_path / "results.jsonl").symlink_to("/dev/full")
    with live_run(tmp_path, "run", site, "--events", file) as run:
        run.until(lambda: "No space left" in " ".join(run.output.split()))
        count = len(events_in(file))
        run.until(lambda: len(events_in(file)) > count)
    last = run.output.partition("Summary of")[2].splitlines()[-1]
    assert run.process.returncode == 1
    assert f"lacks {len(events_in(file))} events" in last
    assert f"--results {tmp_path / 'results.jsonl'}: " in last
