import base64
import hmac
import json
import logging
import re
import subprocess
import sys
import time

import pytest

from freshframe_inference.protocol import Result, SinkConfig
from freshframe_inference.sinks import webhook
from freshframe_inference.sinks.webhook import signature
from testbed.live import until
from testbed.needs import ROOT
from testbed.receivers import certificate
from tests.sinks.samples import result, stream, write_secret


def deliver(sinks, hook, sent):
    sinks.publish(sent)
    until(lambda: sent.frame in hook.frames(), what=lambda: sinks.states)


def reaches(sinks, reason):
    until(lambda: sinks.states["out"].reason == reason, what=lambda: sinks.states)


def test_posts_signed_cloud_events_over_one_connection(hook, start, tmp_path):
    write_secret(tmp_path, signingKey="sesame\n")
    sinks = start(stream(hook.url + "?to=é", secret="login"))
    deliver(sinks, hook, result(1, "person"))
    deliver(sinks, hook, result(2))

    path, headers, body = hook.requests[0]
    event = json.loads(body)
    assert path == "/in?to=%C3%A9"
    assert headers["Content-Type"].startswith("application/cloudevents+json")
    assert (event["specversion"], event["type"]) == ("1.0", "dev.freshframe.result.v1")
    assert event["source"] == "/namespaces/default/videostreams/gate"
    assert Result.model_validate(event["data"]) == result(1, "person")
    assert event["id"] == headers["webhook-id"] != hook.requests[1][1]["webhook-id"]
    manual = {"base64": base64, "hmac": hmac, "time": time}
    exec(re.search("```python(.*?)```", (ROOT / "docs/results.md").read_text(), re.S)[1], manual)
    assert manual["is_genuine"](headers, body, b"sesame")
    assert not manual["is_genuine"](headers, body + b" ", b"sesame")
    assert len(hook.connections) == 1


def test_signature_matches_the_example_of_standard_webhooks():
    key, event_id = b"whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek"
    signed = signature(key, event_id, 1614265330, b'{"test": 2432232314}')
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_sends_nothing_unsigned_while_its_secret_is_missing(hook, start, tmp_path):
    sinks = start(stream(hook.url, secret="login"))
    sinks.publish(result(1))
    reaches(sinks, "SecretMissing")
    write_secret(tmp_path, signingKey="late")
    reaches(sinks, "Ready")
    assert [bool(headers["webhook-signature"]) for _, headers, _ in hook.requests] == [True]


def test_a_receiver_that_hangs_gets_the_newest_and_holds_up_no_other(hook, mosquitto, start):
    mosquitto.start()
    sinks = start(stream(hook.url, SinkConfig(name="other", kind="MQTT", url=mosquitto.url)))
    hook.answering.clear()
    deliver(sinks, hook, result(0))
    for frame in range(1, 101):
        sinks.publish(result(frame))
    until(lambda: 100 in mosquitto.frames())
    assert sinks.drops["out"] == 99
    assert sinks.states["out"].reason == "Slow"

    hook.answering.set()
    until(lambda: hook.frames() == [0, 100])


def test_a_silent_receiver_times_out(hook, start, monkeypatch):
    monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 0.1)
    hook.answering.clear()
    sinks = start(stream(hook.url))
    sinks.publish(result(1))
    reaches(sinks, "Timeout")


def test_the_last_change_outlasts_a_restart(hook, start):
    sinks = start(stream(hook.url, changes_only=True))
    deliver(sinks, hook, result(1, "person"))
    hook.stop()
    sinks.publish(result(2))
    reaches(sinks, "Unreachable")
    hook.start()
    reaches(sinks, "Ready")
    assert hook.frames()[-1] == 2


def test_an_idle_connection_that_was_closed_is_no_fault(hook, start, caplog):
    sinks = start(stream(hook.url))
    deliver(sinks, hook, result(1))
    until(lambda: hook.answers)
    hook.hang_up()
    deliver(sinks, hook, result(2))
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert len(hook.connections) == 2


def test_changes_are_those_of_a_count_by_zone_and_class(hook, start):
    sinks = start(stream(hook.url, changes_only=True, zones=("a", "b")))
    deliver(sinks, hook, result(1, ("person", "a"), ("car", "b")))
    sinks.publish(result(2, ("car", "b"), ("person", "a")))
    deliver(sinks, hook, result(3, ("car", "a"), ("person", "b")))
    deliver(sinks, hook, result(4))
    sinks.publish(result(5))
    deliver(sinks, hook, result(6, ("car", "a")))
    assert (hook.frames(), sinks.drops) == ([1, 3, 4, 6], {"out": 0})


@pytest.mark.parametrize(
    ("status", "reason"), [(401, "Unauthorized"), (500, "Rejected"), (307, "Rejected")]
)
def test_a_refusal_is_named_and_retried_with_the_same_id(hook, start, status, reason, caplog):
    hook.status = status
    sinks = start(stream(hook.url + "/s3cret"))
    sinks.publish(result(1))
    reaches(sinks, reason)
    assert str(status) in sinks.states["out"].message
    assert "s3cret" not in sinks.states["out"].message + caplog.text
    hook.status = 200
    reaches(sinks, "Ready")
    assert len({(path, headers["webhook-id"]) for path, headers, _ in hook.requests}) == 1


@pytest.mark.parametrize("url", ["http://127.0.0.1:99999/", "http://[/", "mqtt://127.0.0.1:x"])
def test_a_bad_address_is_named(start, url):
    sinks = start(stream(url))
    sinks.publish(result(1))
    reaches(sinks, "BadUrl")


def test_https_is_verified_against_the_secrets_authority(hook, start, tmp_path):
    hook.stop()
    hook.start(pair := certificate(tmp_path))
    write_secret(tmp_path, signingKey="sesame")
    sinks = start(stream(hook.url.replace("http", "https"), secret="login"))
    sinks.publish(result(1))
    reaches(sinks, "BadCertificate")
    write_secret(tmp_path, **{"ca.crt": pair[0].read_text()})
    until(lambda: hook.frames() == [1])


def test_only_a_sink_that_changed_is_restarted(hook, start):
    sinks = start(stream(hook.url))
    deliver(sinks, hook, result(1))
    sinks.configure(stream(hook.url).model_copy(update={"resolutions": (640,)}))
    deliver(sinks, hook, result(2))
    assert len(hook.connections) == 1

    sinks.configure(stream(hook.url + "/new"))
    deliver(sinks, hook, result(3))
    assert [path for path, _, _ in hook.requests] == ["/in", "/in", "/in/new"]
    sinks.configure(stream(hook.url).model_copy(update={"sinks": ()}))
    assert sinks.states == sinks.drops == {}


def test_a_worker_without_sinks_or_scrapes_loads_no_client():
    code = (
        "import sys, freshframe_inference.sinks, freshframe_inference.process.metrics;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"paho", "prometheus_client", "av"} & set(loaded)
