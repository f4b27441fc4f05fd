import re

from rich.console import Console

from freshframe.control.view import Slot, StreamView, View
from freshframe.local.report import RunReport
from freshframe.local.terminal import Hints, live_table, missing_secrets, slot_line, summary
from freshframe.resources import VideoStream
from freshframe.resources.manifests import Manifests
from freshframe.resources.secret import Secret
from tests.web import stage


def test_a_stream_that_finds_nothing_gets_one_hint_and_is_not_shown_as_failing():
    def slot(status):
        found = stage.condition("ObjectsFound", status, "NothingFound", "check [the] format")
        return Slot(0, stage.pool().resource, (stage.resource("shop/till", found),), {})

    hints = Hints()
    given = [[str(h) for h in hints.new_in(slot(s))] for s in ("Unknown", "True", "False", "False")]
    assert given == [[], [], ["Hint for shop/till: check [the] format"], []]
    assert "NothingFound" not in slot_line(slot("False"))


def printed(renderable):
    console = Console(width=200)
    with console.capture() as capture:
        console.print(renderable)
    return capture.get()


def test_the_summary_names_a_sink_that_does_not_deliver_and_does_not_blame_the_camera():
    refused = stage.condition("SinksDelivering", "False", "Unreachable", "sink home: refused")
    view = View({"default/gate": StreamView(stage.resource("default/gate", refused))})
    said = "gate: serving, but not delivering: Unreachable (sink home: refused)"
    assert said in printed(summary(RunReport(), view))
    assert said in printed(live_table(view))


def test_an_agent_that_has_yet_to_connect_is_shown_as_starting():
    due = stage.condition("Ready", "False", "AgentNotConnected", "no agent")
    slot = Slot(0, stage.pool().resource, (stage.resource("default/gate", due),), {})
    assert "gate: Starting" in slot_line(slot)


def test_each_secret_that_no_file_has_is_named_once():
    def secret(name, namespace):
        metadata = {"name": name, "namespace": namespace}
        return Secret.model_validate({"apiVersion": "v1", "kind": "Secret", "metadata": metadata})

    source = {"url": "rtsp://camera.example/main", "credentialsSecretRef": {"name": "login"}}
    sinks = [
        {"name": name, "mqtt": {"url": "mqtt://broker.example"}, "secretRef": {"name": "broker"}}
        for name in "ab"
    ]
    gate = VideoStream.model_validate(
        {"metadata": {"name": "gate"}, "spec": {"source": source, "sinks": sinks}}
    )

    def named(*secrets):
        hints = missing_secrets(Manifests((gate, *secrets)))
        return [re.search(r"Secret (\w+)", str(hint))[1] for hint in hints]

    assert named() == ["login", "broker"]
    assert named(secret("login", None), secret("broker", "other")) == ["broker"]
    assert named(secret("login", "default"), secret("broker", None)) == []
