"""Sinks in a real run, from a manifest with a Secret."""

import json

import pytest
import yaml

from testbed.live import live_run
from tests.web.client import read

pytestmark = pytest.mark.slow


def test_restarting_either_receiver_loses_no_stream(mosquitto, hook, tmp_path):
    mosquitto.start()
    sinks = [
        {"name": "broker", "mqtt": {"url": mosquitto.url}},
        {"name": "hook", "webhook": {"url": hook.url}, "secretRef": {"name": "signing"}},
    ]
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "signing"}}
    stream = {"apiVersion": "freshframe.dev/v1alpha1", "kind": "VideoStream"}
    stream |= {"metadata": {"name": "gate"}, "spec": {"source": {"url": "demo://near"}}}
    stream["spec"] |= {"sinks": sinks, "models": ["demo-small"]}
    manifest = tmp_path / "gate.yaml"
    manifest.write_text(yaml.dump_all([stream, secret | {"stringData": {"signingKey": "k"}}]))

    with live_run(tmp_path, "run", manifest, "--slot", "1s", "--node", "a=200m,4M") as run:

        def condition():
            conditions = read(run.url, "streams/default/gate")["status"]["conditions"]
            return next(c for c in conditions if c["type"] == "SinksDelivering")

        run.until(lambda: mosquitto.frames() and hook.frames())
        assert hook.requests[0][1]["webhook-signature"].startswith("v1,")
        workers = run.children("worker")

        for name, receiver in (("broker", mosquitto), ("hook", hook)):
            receiver.stop()
            run.until(lambda name=name: f"sink {name}" in condition()["message"])
            made = len(run.results())
            run.until(lambda made=made: len(run.results()) > made + 5)
            newest = run.results()[-1]["frame"]
            receiver.start()
            run.until(lambda r=receiver, newest=newest: max(r.frames(), default=0) > newest)
            run.until(lambda: condition()["status"] == "True")

        assert run.children("worker") == workers
        counts = run.until(lambda: mosquitto.on("/counts"))[-1]
        assert json.loads(counts).keys() == {"total", "classes", "zones"}
        run.until(lambda: mosquitto.on("/availability")[-1:] == ["online"])
        told = len(mosquitto.on("/availability"))
        workers[0].kill()
        run.until(lambda: "offline" in mosquitto.on("/availability")[told:])
