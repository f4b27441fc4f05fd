"""The metrics of all three programs, and the rules and panels that read them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from freshframe.control.view import StreamView
from freshframe.web import metrics as operator_metrics
from freshframe.web.board import Board
from freshframe_inference.camera import Camera
from freshframe_inference.process import metrics
from testbed import needs
from testbed.live import until
from tests.history.samples import HOSTILE, event
from tests.history.test_recording import listed
from tests.sinks.samples import stream
from tests.web import stage

FILES = needs.ROOT / "helm" / "freshframe" / "files"
DASHBOARD = json.loads((FILES / "dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
NAME = r"\bfreshframe_(?:controller|history|stream|pool|node|worker|agent)_\w+"


def promtool(*arguments, text=None):
    command = [needs.program("promtool"), *arguments]
    done = subprocess.run(command, input=text, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


@pytest.fixture(scope="module")
def agent_page():
    with Camera("demo://near") as camera:
        until(lambda: camera.info and camera.info.fps)
        port = metrics.serve_agent(
            "127.0.0.1", 0, lambda: camera, lambda: metrics.AgentSample(3, 9, True)
        )
        return httpx.get(f"http://127.0.0.1:{port}/metrics", timeout=60, trust_env=False).text


@pytest.fixture
async def pages(client, controller, worker, agent_page):
    controller.show(worker.tell(event(1, "LineCrossed", HOSTILE, line="door", direction="Forward")))
    await listed(client, 1)
    report = stage.report(drops={'a "reason"\n': 2})
    report = report.model_copy(update={"accuracy": 0.9, "sinks": {"out": stage.LOADED}})
    report = report.model_copy(update={"lost_events": {"out": 1}})
    worker_page = metrics.render_worker(stream("http://127.0.0.1"), report, {"out": 1}).decode()
    return [(await client.get("/metrics")).text, worker_page, agent_page]


def test_promtool_accepts_the_metrics(pages):
    for page in pages:
        promtool("check", "metrics", text=page)
    promtool("check", "metrics", text=metrics.render_worker(None, stage.report(None), {}).decode())


def test_panels_rules_and_manual_name_only_metrics_that_exist(pages):
    exported = {sample.name for page in pages for sample in samples(page)}
    for name in ("dashboard.json", "rules.yaml"):
        used = set(re.findall(r"\bfreshframe_\w+", (FILES / name).read_text()))
        assert used
        assert used <= exported
    assert set(re.findall(NAME, (needs.ROOT / "docs" / "metrics.md").read_text())) == exported


def test_promtool_parses_every_query_of_the_grafana_dashboard(tmp_path):
    rules = [
        {"record": f"query{number}", "expr": query.replace("$__rate_interval", "1m")}
        for number, query in enumerate(QUERIES)
    ]
    (tmp_path / "rules.yaml").write_text(yaml.dump({"groups": [{"name": "a", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yaml")


def test_the_alerts_fire_when_they_should():
    promtool("check", "rules", FILES / "rules.yaml")
    promtool("test", "rules", Path(__file__).with_name("alerts.yaml"))


def test_the_age_rises_with_no_worker_and_with_no_result_ever(controller, monkeypatch):
    board = Board(controller)
    lost = StreamView(stage.resource("default/lost"), last_result_at=90)
    controller.show(lost, StreamView(stage.resource("default/never")))
    board.view = controller.view
    board.trends.add_view(board.view, 100)

    def ages_at(now):
        monkeypatch.setattr(operator_metrics, "monotonic", lambda: now)
        families = {family.name: family for family in operator_metrics.Collector(board).collect()}
        return [sample.value for sample in families["freshframe_stream_result_age_seconds"].samples]

    assert (ages_at(100), ages_at(160)) == ([10, 0], [70, 60])


def test_logs_are_one_json_object_a_line():
    code = """
import logging
from freshframe_inference.process import logs
logs.configure()
logging.getLogger("x").info("hidden")
logging.getLogger("x").error("two\\nlines", extra={"stream": "a/b"}, exc_info=KeyError("k"))
"""
    environment = os.environ | {"FRESHFRAME_LOG_LEVEL": "warning"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    (entry,) = map(json.loads, done.stderr.splitlines())
    assert entry.pop("time")
    assert "KeyError" in entry.pop("exception")
    assert entry == {"level": "ERROR", "logger": "x", "message": "two\nlines", "stream": "a/b"}
