import asyncio
import json
import signal
import subprocess

from freshframe_inference.protocol import Result
from freshframe_inference.sinks import delivery, presence
from testbed import needs
from testbed.live import until
from testbed.receivers import certificate
from tests.sinks.samples import result, stream, write_secret

BASE = "freshframe/default/gate"


def deliver(sinks, mosquitto, sent):
    sinks.publish(sent)
    until(lambda: sent.frame in mosquitto.frames(), what=lambda: sinks.states)


def reaches(sinks, reason):
    until(lambda: sinks.states["out"].reason == reason, what=lambda: sinks.states)


def availability_becomes(mosquitto, *words):
    heard = lambda: mosquitto.on("/availability")  # noqa: E731
    until(lambda: heard() == list(words), what=heard)


def test_publishes_results_counts_and_availability(mosquitto, start):
    mosquitto.start()
    sinks = start(stream(mosquitto.url, zones=("door", "road")))
    first = result(1, ("person", "door"), ("person", "door"), ("a/#+", "door"))
    deliver(sinks, mosquitto, first)
    until(lambda: mosquitto.on("/counts"))
    asyncio.run(sinks.aclose())
    until(lambda: mosquitto.on("/availability")[-2:] == ["online", "offline"])

    assert Result.model_validate_json(mosquitto.on(f"{BASE}/result")[0]) == first
    everything = {"total": 3, "classes": {"person": 2, "a/#+": 1}}
    zones = {"door": everything, "road": {"total": 0, "classes": {}}}
    assert json.loads(mosquitto.on(f"{BASE}/counts")[-1]) == everything | {"zones": zones}
    leaves = {topic.removeprefix(BASE) for topic, _ in mosquitto.messages}
    assert leaves == {"/result", "/counts", "/availability", "/worker"}


def test_a_restarted_broker_is_told_everything_again(mosquitto, start):
    mosquitto.start()
    sinks = start(stream(mosquitto.url, changes_only=True, home_assistant=True))
    deliver(sinks, mosquitto, result(1, "person"))
    mosquitto.stop()
    reaches(sinks, "Unreachable")
    mosquitto.start()

    availability_becomes(mosquitto, "online")
    assert json.loads(until(lambda: mosquitto.on("/counts"))[-1])["total"] == 1
    until(lambda: mosquitto.on("/frame_person/config"))
    deliver(sinks, mosquitto, result(2))


def test_a_frozen_broker_is_noticed_and_builds_up_no_backlog(mosquitto, start, monkeypatch):
    mosquitto.start()
    sinks = start(stream(mosquitto.url))
    deliver(sinks, mosquitto, result(0))
    monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 0.2)
    mosquitto.process.send_signal(signal.SIGSTOP)
    sinks.publish(result(1))
    reaches(sinks, "Timeout")
    for frame in range(2, 101):
        sinks.publish(result(frame))
    monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 60)
    mosquitto.process.send_signal(signal.SIGCONT)
    until(lambda: 100 in mosquitto.frames())
    assert set(mosquitto.frames()) <= {0, 1, 100}
    assert sinks.drops["out"] >= 98


def test_a_dead_camera_goes_offline(mosquitto, start, monkeypatch):
    mosquitto.start()
    sinks = start(stream(mosquitto.url))
    deliver(sinks, mosquitto, result(1))
    availability_becomes(mosquitto, "online")
    monkeypatch.setattr(presence, "SILENCE_SECONDS", 0.05)
    availability_becomes(mosquitto, "online", "offline")


def test_a_move_never_shows_as_offline(mosquitto, start):
    mosquitto.start()
    old, new = start(stream(mosquitto.url)), start(stream(mosquitto.url))
    deliver(old, mosquitto, result(1, "person"))
    deliver(new, mosquitto, result(2))
    until(lambda: new.publish(result(2)) or len(set(mosquitto.on("/worker"))) == 2)
    asyncio.run(old.aclose())
    deliver(new, mosquitto, result(3))
    assert set(mosquitto.on("/availability")) == {"online"}
    until(lambda: json.loads(mosquitto.on("/counts")[-1])["total"] == 0)


def test_the_late_words_of_an_earlier_worker_are_put_right(mosquitto, start):
    mosquitto.start()
    deliver(start(stream(mosquitto.url)), mosquitto, result(1))
    availability_becomes(mosquitto, "online")
    mosquitto.publish(f"{BASE}/availability", "offline")
    availability_becomes(mosquitto, "online", "offline", "online")
    counts = until(lambda: mosquitto.on("/counts"))[-1]
    mosquitto.publish(f"{BASE}/counts", "{}")
    until(lambda: mosquitto.on("/counts")[-2:] == ["{}", counts])


def test_logs_in_over_tls_once_the_secret_is_right(mosquitto, start, tmp_path):
    passwords, (chain, key) = tmp_path / "passwords", certificate(tmp_path)
    subprocess.run([needs.program("mosquitto_passwd"), "-c", "-b", passwords, "ann", "right"])
    mosquitto.start(f"password_file {passwords}", f"certfile {chain}", f"keyfile {key}")
    sinks = start(stream(mosquitto.url.replace("mqtt", "mqtts"), secret="login"))
    reaches(sinks, "SecretMissing")
    write_secret(tmp_path, password="wrong", username="ann")
    reaches(sinks, "BadCertificate")
    write_secret(tmp_path, **{"ca.crt": chain.read_text()})
    reaches(sinks, "Unauthorized")
    write_secret(tmp_path, password="right\n")
    deliver(sinks, mosquitto, result(1))
    write_secret(tmp_path, password="revoked")
    reaches(sinks, "Unauthorized")


def test_home_assistant_learns_of_each_count_and_forgets_lost_zones(mosquitto, start):
    mosquitto.start()
    device = "homeassistant/sensor/freshframe_default_gate"
    mosquitto.publish(f"{device}/zone-gone_person/config", "{}")
    sinks = start(stream(mosquitto.url, home_assistant=True, zones=("door",), classes=("person",)))
    until(lambda: mosquitto.on("/zone-gone_person/config") == ["{}", ""])
    deliver(sinks, mosquitto, result(1))  # after all that a new connection announces

    told = (text for topic, text in mosquitto.messages if topic.startswith(device))
    sensors = [json.loads(text) for text in told if len(text) > 2]
    names = {sensor["name"] for sensor in sensors}
    assert names == {"objects", "objects in door", "person", "person in door"}
    assert {sensor["state_topic"] for sensor in sensors} == {f"{BASE}/counts"}
    assert {sensor["availability_topic"] for sensor in sensors} == {f"{BASE}/availability"}
