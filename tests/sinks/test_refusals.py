"""Receivers that refuse one message, brokers that deny topics, and two runs on one broker."""

import asyncio
import contextlib
import json
import socket
import threading

import pytest

from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import Counts, LineTotals
from freshframe_inference.sinks import delivery, mqtt
from testbed.live import until
from tests.alerts.samples import alert
from tests.sinks.samples import event, result, stream
from tests.sinks.test_events import ALL, sequences
from tests.sinks.test_mqtt import BASE, deliver, reaches

LARGE = b"\xff\xd8" + bytes(9000)
HUGE = FoundObject(id="boot-1", label="x" * 9000, score=0.9, box=(1, 2, 30, 40))
PICTURED = event(1).model_copy(update={"picture": 1})
POISON = event(2).model_copy(update={"object": HUGE})


@contextlib.contextmanager
def only_311(port):
    """The URL of a broker's front that refuses MQTT 5, as one from before it does."""

    def pump(source, to):
        with source, contextlib.suppress(OSError):
            while data := source.recv(65536):
                to.sendall(data)
        with contextlib.suppress(OSError):
            to.shutdown(socket.SHUT_RDWR)

    def serve():
        with contextlib.suppress(OSError):
            while client := listener.accept()[0]:
                if b"MQTT\x05" in (greeting := client.recv(65536)):
                    with client:
                        client.sendall(b"\x20\x02\x00\x01")
                    continue
                broker = socket.create_connection(("127.0.0.1", port))
                broker.sendall(greeting)
                for ends in ((client, broker), (broker, client)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"mqtt://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)


@pytest.fixture(params=["5", "3.1.1"])
def url(request, mosquitto):
    with only_311(mosquitto.port) as old:
        yield mosquitto.url if request.param == "5" else old


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_webhook_gets_an_event_without_its_picture_or_else_those_after_it(hook, start, status):
    hook.status_of = lambda body: status if len(body) > 5000 else 204
    config = stream(hook.url, events=ALL, alerts=True, pictures=True)
    sinks = start(config, lambda _: LARGE, lambda _: LARGE)
    sinks.raise_alerts([alert(1, label="x" * 9000), alert(2)])
    sinks.announce([PICTURED, POISON, event(3)])
    sinks.publish(result(7))
    until(lambda: not sinks.owes_events and any(b"result.v1" in r[2] for r in hook.requests))
    taken = [json.loads(body) for _, _, body in hook.requests if len(body) <= 5000]
    ids = [each["id"] for each in taken if "result" not in each["type"]]
    assert ids == ["a2-started", "boot-e1", "boot-e3"]
    state = sinks.states["out"]
    assert (sinks.lost_events, state.reason) == ({"out": 1}, "EventsLost")
    assert str(status) in state.message


def test_a_refused_result_is_told_of_and_holds_up_no_event(hook, start, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_SECONDS", 1000)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_SECONDS", 1000)
    hook.status_of = lambda body: 422 if b"result.v1" in body else 204
    sinks = start(stream(hook.url, events=ALL))
    sinks.publish(result(1))
    reaches(sinks, "Rejected")
    sinks.publish(result(2))
    sinks.announce([event(1)])
    until(hook.events)
    assert len(hook.requests) == 2


def test_a_broker_with_a_small_packet_size_gets_all_that_fits(mosquitto, url, start):
    mosquitto.start("allow_anonymous true", "max_packet_size 5000")
    sinks = start(stream(url, events=ALL, alerts=True), lambda _: LARGE, lambda _: LARGE)
    sinks.raise_alerts([alert(1)])
    sinks.announce([PICTURED, POISON, event(3)])
    until(lambda: 3 in sequences(mosquitto), what=lambda: sinks.states)
    deliver(sinks, mosquitto, result(1))
    assert (sequences(mosquitto), len(mosquitto.on("/alert"))) == ([1, 3], 1)
    assert (sinks.lost_events, sinks.states["out"].reason) == ({"out": 1}, "EventsLost")


def test_a_broker_that_drops_a_large_message_and_stays_connected_loses_only_that(mosquitto, start):
    mosquitto.start("allow_anonymous true", "message_size_limit 5000")
    sinks = start(stream(mosquitto.url, events=ALL), pictures=lambda _: LARGE)
    sinks.announce([PICTURED, POISON, event(3)])
    until(lambda: not sinks.owes_events and 3 in sequences(mosquitto), what=lambda: sinks.states)
    assert (sequences(mosquitto), sinks.lost_events) == ([1, 3], {"out": 1})


@pytest.mark.parametrize("rules", ["topic other/#", f"topic #\ntopic deny {BASE}/event"])
def test_denied_events_are_unauthorized_and_kept_until_they_are_allowed(
    mosquitto, url, start, tmp_path, monkeypatch, rules
):
    monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 1)
    (acl := tmp_path / "acl").write_text(f"{rules}\n")
    mosquitto.start("allow_anonymous true", f"acl_file {acl}")
    sinks = start(stream(url, events=ALL))
    sinks.announce([event(1), event(2)])
    reaches(sinks, "Unauthorized")
    assert f"{BASE}/event" in sinks.states["out"].message
    acl.write_text("topic #\n")
    mosquitto.reload()
    until(lambda: sequences(mosquitto) == [1, 2], what=lambda: sinks.states)


def test_a_sink_that_sends_only_counts_is_unauthorized_too(
    mosquitto, url, start, tmp_path, monkeypatch
):
    monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 1)
    (acl := tmp_path / "acl").write_text("topic other/#\n")
    mosquitto.start("allow_anonymous true", f"acl_file {acl}")
    sinks = start(stream(url, results=False))
    sinks.publish(result(1))
    reaches(sinks, "Unauthorized")


def test_a_login_that_may_only_write_still_delivers(mosquitto, start, tmp_path):
    (acl := tmp_path / "acl").write_text("topic write freshframe/#\n")
    mosquitto.start("allow_anonymous true", f"acl_file {acl}")
    sinks = start(stream(mosquitto.url, events=ALL, home_assistant=True))
    sinks.announce([event(1)])
    deliver(sinks, mosquitto, result(1))
    reaches(sinks, "Unauthorized")
    assert (sequences(mosquitto), "homeassistant/" in sinks.states["out"].message) == ([1], True)


def test_a_later_run_with_the_same_name_says_so_and_waits_for_the_first_to_end(
    mosquitto, start, monkeypatch
):
    def run(owner, forward, **fields):
        sinks = start(stream(mosquitto.url, home_assistant=True, **fields), owner=owner)
        lines = {"door": LineTotals(forward=forward)}
        sinks.count(Counts(total=forward, classes={}, zones={}, lines=lines))
        return sinks

    monkeypatch.setattr(mqtt, "TAKEN_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(mqtt, "ANSWER_SECONDS", {True: 60, False: 0.1})
    mosquitto.start()
    first = run("first", 15, zones=("yard",))
    deliver(first, mosquitto, result(1))
    until(lambda: mosquitto.on("/availability") == ["online"])
    before, later = len(mosquitto.messages), run("later", 1, events=ALL)
    later.announce([event(1)])
    later.publish(result(99))
    reaches(later, "TopicsTaken")
    until(lambda: len(mosquitto.on("/worker/asked")) >= 3)
    told = {topic for topic, _ in mosquitto.messages[before:]}
    assert (told, first.states["out"].ok) == ({f"{BASE}/worker", f"{BASE}/worker/asked"}, True)
    assert len(set(mosquitto.on("/worker"))) == 1

    asyncio.run(first.aclose())
    until(lambda: sequences(mosquitto) == [1], what=lambda: later.states)
    deliver(later, mosquitto, result(100))
    until(lambda: mosquitto.on("/availability") == ["online", "offline", "online"])
