import asyncio
import json

from freshframe_inference.protocol.events import (
    MAX_EVENTS,
    Counts,
    EventConfig,
    EventType,
    LineTotals,
)
from freshframe_inference.sinks import queue
from freshframe_inference.sinks.webhook import signature
from testbed.live import until
from tests.sinks.samples import event, result, stream, write_secret

ALL = tuple(EventType)


def sequences(receiver):
    return list(dict.fromkeys(each["sequence"] for each in receiver.events()))


def test_a_sink_gets_only_the_events_that_it_asks_for(hook, mosquitto, start):
    mosquitto.start()
    choosy = stream(hook.url, events=(EventType.LINE_CROSSED,), results=False).sinks[0]
    sinks = start(stream(mosquitto.url, choosy.model_copy(update={"name": "choosy"})))
    sinks.announce([event(1), event(2, EventType.LINE_CROSSED)])
    sinks.publish(result(1))
    until(lambda: mosquitto.frames() and hook.requests)
    asyncio.run(sinks.aclose())
    assert (sequences(hook), len(hook.requests), sequences(mosquitto)) == ([2], 1, [])


def test_a_refused_event_is_signed_and_sent_again_before_any_later_one(hook, start, tmp_path):
    write_secret(tmp_path, signingKey="key")
    hook.status = 500
    sinks = start(stream(hook.url, events=ALL, secret="login"))
    sinks.announce([event(1), event(2), event(3)])
    until(lambda: len(hook.requests) >= 3)
    assert sequences(hook) == [1]
    hook.status = 204
    until(lambda: not sinks.owes_events)
    assert sequences(hook) == [1, 2, 3]
    _, headers, body = hook.requests[-1]
    assert headers["webhook-id"] == json.loads(body)["id"] == event(3).id
    signed = signature(b"key", event(3).id, int(headers["webhook-timestamp"]), body)
    assert headers["webhook-signature"] == signed


def test_mending_a_sinks_url_keeps_what_it_is_owed(hook, mosquitto, start):
    sinks = start(stream(f"http://127.0.0.1:{mosquitto.port}", events=ALL))
    sinks.announce([event(1), event(2)])
    sinks.configure(stream(hook.url, events=ALL))
    until(lambda: sequences(hook) == [1, 2])


def test_an_overflow_is_counted_and_shown_by_the_next_worker_too(hook, start, monkeypatch):
    hook.stop()
    events, config = [*map(event, range(1, MAX_EVENTS + 6))], stream(hook.url, events=ALL)
    old = start(config)
    old.announce(events)
    progress = old.progress
    asyncio.run(old.aclose())
    hook.start()
    new = start(config)
    new.resume(events[5:], progress)
    until(lambda: len(hook.requests) >= 3)
    assert sequences(hook)[:3] == [6, 7, 8]
    assert new.lost_events == {"out": 5}
    assert new.states["out"].reason == "EventsLost" and "5 events" in new.states["out"].message
    monkeypatch.setattr(queue, "LOSS_SHOWN_SECONDS", 0)
    assert new.states["out"].ok


def test_tracked_objects_are_counted_steadily_and_not_by_each_result(mosquitto, start):
    mosquitto.start()
    sinks = start(stream(mosquitto.url))
    sinks.count(Counts(total=2, classes={"person": 2}, zones={}))
    sinks.publish(result(1, "person"))
    until(lambda: mosquitto.frames() and mosquitto.on("/counts"))
    assert {json.loads(counts)["total"] for counts in mosquitto.on("/counts")} == {2}


def test_home_assistant_forgets_a_lost_line_and_then_a_deleted_stream(mosquitto, start):
    mosquitto.start()
    plain = stream(mosquitto.url, events=ALL, home_assistant=True)
    lined = plain.model_copy(update={"events": EventConfig(lines={"gate": ((0, 0), (1, 1))})})

    def entities():
        return {"/".join(t.split("/")[1::2]) for t in mosquitto.retained() if t.endswith("config")}

    old = start(lined)
    old.publish(result(1, "a/#+<b>"))
    until(lambda: len(entities()) == 9, what=entities)
    asyncio.run(old.aclose())
    kept = entities() - {"sensor/line-gate_forward", "sensor/line-gate_backward"}
    assert {"binary_sensor/frame", "image/picture", "event/event"} < kept and len(kept) == 7

    new = start(plain)
    until(lambda: entities() == kept, what=entities)
    asyncio.run(new.aclose(withdraw=True))
    until(lambda: not mosquitto.retained(), what=mosquitto.retained)


def test_a_lines_total_goes_on_from_the_brokers_until_it_is_reset(mosquitto, start):
    def counts(forward, since=None):
        lines = {"door": LineTotals(forward=forward, since=since)}
        return Counts(total=0, classes={}, zones={}, lines=lines)

    def totals():
        return [json.loads(text)["lines"]["door"]["forward"] for text in mosquitto.on("/counts")]

    mosquitto.start()
    mosquitto.publish("freshframe/default/gate/counts", counts(10).to_json())
    sinks = start(stream(mosquitto.url))
    sinks.count(counts(7).model_copy(update={"total": 1}))
    sinks.publish(result(1))
    until(lambda: len(totals()) == 2)
    sinks.count(counts(8))
    until(lambda: len(totals()) == 3)
    sinks.count(counts(0, since="2026-12-20T10:00:00Z"))
    until(lambda: len(totals()) == 4)
    assert totals() == [10, 10, 11, 0]
