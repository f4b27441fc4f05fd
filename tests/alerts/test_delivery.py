"""Alerts to real receivers: Apprise's services on loopback, a webhook and Mosquitto."""

import base64
import io
import json
import logging
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import pytest
from pydantic import ValidationError

from freshframe.resources.sinks import Sink
from freshframe_inference.protocol.alerts import RuleConfig
from freshframe_inference.sinks import notify
from testbed.live import until
from testbed.receivers import Hook, free_port
from tests.alerts.samples import alert, apprise_url, notifications
from tests.history.samples import HOSTILE
from tests.sinks.samples import stream, write_secret

JPEG = b"\xff\xd8a picture"
ARMED = "freshframe/default/_rules/night/armed"


@pytest.fixture
def notifying(start, tmp_path, monkeypatch):
    """Starts the sinks of a stream whose rule night has these URLs, by name."""
    monkeypatch.setattr(notify, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(notify, "LONGEST_RETRY_SECONDS", 0.1)

    def begin(**urls):
        for name, url in urls.items():
            if url:
                (tmp_path / name).mkdir()
                (tmp_path / name / "url").write_text(f"{url}\n")
        rule = RuleConfig(name="night", time_zone="Europe/Berlin", notify={n: n for n in urls})
        config = stream("http://127.0.0.1").model_copy(update={"sinks": (), "rules": (rule,)})
        return start(config, lambda _: JPEG)

    return begin


def reasons(sinks):
    return {name: state.reason for name, state in sinks.destinations_of("night").items()}


def test_only_the_start_of_the_rules_own_alert_is_told_with_its_picture(notifying, hook):
    sinks = notifying(phone=apprise_url(hook))
    sinks.raise_alerts([alert(1), alert(1, "Ended"), alert(2, rule="day"), alert(3, label=HOSTILE)])
    until(lambda: not sinks.owes_events)
    first, second = notifications(hook)
    assert (first["title"], first["message"]) == (
        "gate: person in yard",
        "Rule night, Sun 11:01:00 CET",
    )
    assert base64.b64decode(first["attachments"][0]["base64"]) == JPEG
    assert (second["title"], sinks.states) == (f"gate: {HOSTILE} in yard", {})


def test_a_name_is_no_markup_for_a_service_that_reads_some(notifying, hook):
    sinks = notifying(chat=f"{apprise_url(hook)}?format=markdown")
    sinks.raise_alerts([alert(1, label="@everyone [a](b) <b>*c*\r\nX: y")])
    until(lambda: hook.requests)
    assert not set("@[]<>*\r\n") & set(notifications(hook)[0]["title"])


def test_ntfy_gets_the_picture_or_else_the_words(notifying, hook):
    hook.status = 200
    sinks = notifying(phone=f"ntfy://127.0.0.1:{hook.port}/yard?mode=private")
    sinks.raise_alerts([alert(1, label="猫\nX-Injected: 1")])
    until(lambda: not sinks.owes_events)
    ((path, headers, body),) = hook.requests
    assert parse_qs(urlsplit(path).query)["title"] == ["gate: 猫 X-Injected: 1 in yard"]
    assert (body, "X-Injected" in headers) == (JPEG, False)
    hook.status = 400
    sinks.raise_alerts([alert(2)])
    until(lambda: len(hook.requests) >= 3)
    assert json.loads(hook.requests[2][2])["title"] == "gate: person in yard"


def test_a_service_that_fails_says_why_shows_no_url_and_delays_no_other(notifying, hook, caplog):
    caplog.set_level(logging.DEBUG)
    logged = logging.StreamHandler(io.StringIO())  # pytest's own also hears what never gets here
    logging.root.addHandler(logged)
    hung, refusing = Hook(), Hook()
    hung.answering.clear()
    refusing.status = 401
    hung.start()
    refusing.start()
    try:
        sinks = notifying(
            hung=f"{apprise_url(hung)}?rto=600",
            dead=f"json://ann:hunter2@127.0.0.1:{free_port()}/hunter2",
            refusing=f"{apprise_url(refusing)}/hunter2",
            wrong="hunter2://hunter2",
            absent=None,
            phone=apprise_url(hook),
        )
        sinks.raise_alerts([alert(1), alert(2)])
        expected = {"dead": "Unreachable", "refusing": "Unauthorized", "wrong": "BadUrl"}
        expected |= {"absent": "SecretMissing", "hung": "Ready", "phone": "Ready"}
        until(lambda: reasons(sinks) == expected and hung.requests, what=lambda: reasons(sinks))
        until(lambda: len(hook.requests) == 2)
        assert (hung.answers, sinks.hold_alerts(False)) == (0, True)
        assert "hunter2" not in f"{sinks.destinations_of('night')} {logged.stream.getvalue()}"
        assert "answered 401" in logged.stream.getvalue()
        refusing.status = 200
        until(
            lambda: (
                not sinks.alerts_owed["night/refusing"] and reasons(sinks)["refusing"] == "Ready"
            )
        )
    finally:
        logging.root.removeHandler(logged)
        hung.stop()
        refusing.stop()


def test_a_worker_that_does_not_notify_never_imports_apprise():
    code = "import sys, freshframe_inference.commands.worker; sys.exit('apprise' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_webhook_gets_alerts_if_it_asks_with_headers_from_its_secret(
    hook, start, tmp_path, caplog
):
    webhook = {"url": hook.url, "pictures": True, "headers": {"Authorization": "token"}}
    asking = {"name": "a", "webhook": webhook, "alerts": True, "secretRef": {"name": "login"}}
    write_secret(tmp_path, token="Bearer hunter2\r\nX-Injected: 1")
    sinks = start(stream(hook.url, Sink.model_validate(asking).config()), lambda _: JPEG)
    sinks.raise_alerts([alert(1), alert(1, "Ended")])
    until(lambda: sinks.states["a"].reason == "BadSecret")
    write_secret(tmp_path, token="Bearer hunter2\n")
    until(lambda: not sinks.owes_events)
    assert [headers["Authorization"] for _, headers, _ in hook.requests] == ["Bearer hunter2"] * 2
    start, end = notifications(hook)
    assert (start["type"], start["id"], end["id"]) == (
        "dev.freshframe.alert.v1",
        "a1-started",
        "a1-ended",
    )
    assert (base64.b64decode(start["data"]["jpeg"]), "jpeg" in end["data"]) == (JPEG, False)
    assert "hunter2" not in caplog.text
    for name in ("Host", "webhook-signature", "A: b"):
        with pytest.raises(ValidationError, match="names must be"):
            Sink.model_validate(asking | {"webhook": webhook | {"headers": {name: "token"}}})


def test_home_assistant_gets_alerts_and_a_switch_and_the_last_change_holds(mosquitto, start):
    def config(armed):
        rules = (RuleConfig(name="night", armed=armed),)
        return stream(mosquitto.url, alerts=True, home_assistant=True).model_copy(
            update={"rules": rules}
        )

    def shows(state):
        until(lambda: mosquitto.on(ARMED)[-1:] == [state])
        return sinks.switches.is_armed("night") == (state == "ON")

    mosquitto.start()
    sinks = start(config(True), lambda _: JPEG)
    sinks.raise_alerts([alert(1)])
    assert shows("ON")
    until(lambda: mosquitto.on("gate/alert"))
    assert json.loads(mosquitto.on("gate/alert")[0])["id"] == "a1"
    assert (len(mosquitto.on("gate/alert/picture")), mosquitto.events()) == (1, [])
    (switch,) = (json.loads(text) for topic, text in mosquitto.messages if "/rule-" in topic)
    assert (switch["state_topic"], switch["retain"]) == (ARMED, True)
    mosquitto.publish(switch["command_topic"], "OFF")
    assert shows("OFF")
    after_a_restart = start(config(True))
    until(lambda: not after_a_restart.switches.is_armed("night"))
    for armed in (False, True):
        for each in (sinks, after_a_restart):
            each.configure(config(armed))
    assert shows("ON")
    until(lambda: switch["command_topic"] not in mosquitto.retained())
