"""Real workers, a real agent, a broker and a webhook, with no operator at all."""

import base64
import contextlib
import itertools
import json
import os
import signal
import time

import psutil
import pytest

from freshframe_inference.models import decode_image
from freshframe_inference.protocol import Role, SinkConfig
from freshframe_inference.protocol.events import EventConfig, EventType
from testbed.live import until
from tests.worker.processes import WATCHED, started

pytestmark = pytest.mark.slow

OUTAGE_SECONDS = float(os.environ.get("FRESHFRAME_TEST_OUTAGE_SECONDS", 3))
LINES = {f"at-{x}": ((x / 100, 0), (x / 100, 1)) for x in range(10, 100, 10)}
STREAM = WATCHED.model_copy(update={"events": EventConfig(lines=LINES)})


@pytest.fixture
def site(tmp_path):
    """Starts workers, and leads the stream's address to the newest."""
    with contextlib.ExitStack() as stack:
        address, numbers = tmp_path / "address", itertools.count()

        class Site:
            def worker(self, stream):
                (folder := tmp_path / f"worker-{next(numbers)}").mkdir()
                worker = stack.enter_context(started(folder))
                worker.assign(stream, resolution=416)
                until(lambda: worker.report().setting)
                (tmp_path / "next").write_text(worker.url)
                (tmp_path / "next").replace(address)
                return worker

            def agent(self, worker):
                return stack.enter_context(worker.agent(FRESHFRAME_WORKER_URL_FILE=str(address)))

        yield Site()


def held(worker):
    return worker.call("GET", "/v1/events/page?limit=1000", Role.READ).json()["events"]


def more_events(worker, count=3):
    before = len(until(lambda: held(worker)))
    until(lambda: len(held(worker)) >= before + count)


def without_repeats(events):
    return list({e["id"]: {k: v for k, v in e.items() if k != "jpeg"} for e in events}.values())


def ids_of(events, kind):
    return [event["object"]["id"] for event in events if event["type"] == kind]


@contextlib.contextmanager
def following(worker, last_id):
    headers = {"Authorization": "Bearer read", "Last-Event-ID": last_id}
    with worker.http.stream("GET", "/v1/events", headers=headers) as response:
        yield (json.loads(line[6:]) for line in response.iter_lines() if line.startswith("data: "))


def test_every_event_arrives_in_order_through_outages_a_move_and_a_kill(
    site, mosquitto, hook, timed
):
    mosquitto.persistent = True
    mosquitto.start()
    asked = {"events": tuple(EventType), "results": False}
    sinks = (
        SinkConfig(name="broker", kind="MQTT", url=mosquitto.url, home_assistant=True, **asked),
        SinkConfig(name="hook", kind="Webhook", url=hook.url, pictures=True, **asked),
    )
    stream = STREAM.model_copy(update={"sinks": sinks})
    first = site.worker(stream)
    agent = site.agent(first)
    until(lambda: mosquitto.events() and hook.events())

    mosquitto.stop()
    hook.stop()
    back_at = time.monotonic() + OUTAGE_SECONDS
    more_events(first)
    second = site.worker(stream)
    first.call("POST", "/v1/handover")
    until(lambda: second.report().agent_connected)
    os.kill(first.pid, signal.SIGKILL)
    more_events(second)
    os.kill(second.pid, signal.SIGKILL)
    last = site.worker(stream)
    more_events(last)
    time.sleep(max(back_at - time.monotonic(), 0))
    until(lambda: not any(state.ok for state in last.report().sinks.values()))
    mosquitto.start()
    hook.start()
    until(lambda: all(state.ok for state in last.report().sinks.values()))
    assert "freshframe/default/gate/picture" in until(mosquitto.retained)

    oldest = held(last)[0]
    with following(last, oldest["id"]) as rest:
        last.call("POST", "/v1/deletion")
        agent.terminate()
        os.kill(last.pid, signal.SIGTERM)
        events = [oldest, *rest]
    until(lambda: not mosquitto.retained(), what=mosquitto.retained)
    until(lambda: without_repeats(hook.events()) == events)
    until(lambda: without_repeats(mosquitto.events()) == events)
    assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
    assert len({event["id"].split("-")[0] for event in events}) == 3
    entered = ids_of(events, "ObjectEntered")
    assert sorted(ids_of(events, "ObjectLeft")) == sorted(entered) == sorted(set(entered))
    pictured = [event for event in hook.events() if "jpeg" in event]
    if timed:  # a sink waits only 2 s for the agent to send a picture again
        assert len(pictured) > 0.8 * sum("picture" in event for event in hook.events())
    assert max(decode_image(base64.b64decode(pictured[-1]["jpeg"])).shape) <= 480
    assert not mosquitto.on("/result")
    print(f"{len(events)} events; {len(hook.events())} posted, {len(mosquitto.events())} published")


def test_a_worker_that_was_cut_off_closes_no_object_of_its_successor(site, hook):
    sink = SinkConfig(
        name="hook", kind="Webhook", url=hook.url, events=tuple(EventType), results=False
    )
    stream = STREAM.model_copy(update={"sinks": (sink,)})
    first = site.worker(stream)
    site.agent(first)
    until(hook.events)
    os.kill(first.pid, signal.SIGSTOP)
    second = site.worker(stream)
    more_events(second)
    os.kill(first.pid, signal.SIGCONT)
    until(lambda: not first.report().agent_connected)
    os.kill(first.pid, signal.SIGTERM)
    until(lambda: psutil.Process(first.pid).status() == psutil.STATUS_ZOMBIE)
    events = without_repeats(hook.events())
    assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
    assert not any(event.get("interrupted") for event in events)


def test_pictures_and_totals_outlive_either_process_and_need_the_token(site):
    first = site.worker(STREAM)
    agent = site.agent(first)
    event = until(lambda: next((e for e in held(first) if "picture" in e), None))
    picture = f"/v1/objects/{event['object']['id']}/picture"
    for path in (picture, "/v1/events", "/v1/events/page", "/v1/counts"):
        assert first.http.get(path).status_code == 401
        assert first.call("GET", path, "the token of another stream").status_code in (401, 403)
    assert first.call("POST", "/v1/deletion", Role.READ).status_code == 403
    until(lambda: ids_of(held(first), "LineCrossed"))
    more_events(first)  # by when the agent has the earlier ones
    os.kill(first.pid, signal.SIGKILL)

    second = site.worker(STREAM)
    until(lambda: event in held(second))
    assert until(lambda: second.call("GET", picture, Role.READ).content.startswith(b"\xff\xd8"))
    assert second.call("GET", "/v1/objects/nobody/picture", Role.READ).status_code == 404
    agent.kill()
    until(lambda: not second.report().agent_connected)
    site.agent(second)
    more_events(second, 1)
    before = held(second)
    more_events(second)
    os.kill(second.pid, signal.SIGKILL)

    plain = EventConfig(lines=LINES, pictures=False)
    third = site.worker(STREAM.model_copy(update={"events": plain}))
    more_events(third)
    crossed = len(ids_of(held(third), "LineCrossed"))
    lines = third.call("GET", "/v1/counts", Role.READ).json()["lines"]
    events = held(third)
    assert events[: len(before)] == before
    total = sum(sum(ways.values()) for ways in lines.values())
    assert crossed <= total <= len(ids_of(events, "LineCrossed"))
    assert "picture" not in events[-1]
    assert third.call("GET", picture, Role.READ).status_code == 404
