"""From stand-in workers, through the real server and file, to the API."""

import asyncio
import contextlib
import json

import httpx
import pytest

from freshframe.history import HistorySettings
from tests.history.samples import HOSTILE, event, sequences
from tests.web import stage
from tests.web.stage import eventually


@contextlib.asynccontextmanager
async def operator(controller, folder):
    async with (
        stage.served(controller, history=HistorySettings(folder)) as url,
        httpx.AsyncClient(base_url=url, timeout=60, trust_env=False, verify=False) as client,
    ):
        yield client


async def listed(client, count, **filters):
    """The newest page, once it has so many events."""
    async with asyncio.timeout(60):
        while True:
            answer = await client.get("/api/v1/events", params={"limit": 500} | filters)
            if len(events := answer.json().get("events", ())) >= count:
                return events
            await asyncio.sleep(0.01)


@contextlib.asynccontextmanager
async def following(client, last_id=None, **filters):
    """Yields a function that gives the next messages' sequences, and the last one's id."""
    headers = {"Last-Event-ID": last_id} if last_id else {}
    async with (
        client.stream("GET", "/api/v1/events/live", params=filters, headers=headers) as answer,
        contextlib.aclosing(answer.aiter_lines()) as lines,
    ):

        async def take(count):
            taken, last = [], None
            while len(taken) < count or last is None:
                name, _, value = (await anext(lines)).partition(": ")
                last = value if name == "id" else last
                taken += [json.loads(value)] if name == "data" else []
            return sequences(taken), last

        yield take


def pages(worker):
    return [path for path in worker.requests if "/page" in path]


async def test_a_worker_is_asked_only_for_what_is_new(client, controller, worker, start_worker):
    quiet = await start_worker("default/quiet")
    worker.pictures["o-1"] = b"first"
    controller.show(worker.tell(event(1, picture=1), event(2, of=1, picture=1)), quiet.view)
    await listed(client, 2)
    for _ in range(5):
        controller.show(worker.view, quiet.view)
        await asyncio.sleep(0.01)
    controller.show(worker.tell(event(3, of=1, picture=1)), quiet.view)
    await listed(client, 3)
    assert [path for path in worker.requests if "picture" in path] == ["/v1/objects/o-1/picture"]
    assert pages(worker)[0] == "/v1/events/page?limit=100"
    assert len(pages(worker)) <= 4
    assert quiet.requests == []

    worker.pictures["o-1"] = b"better"
    controller.show(worker.tell(event(4, of=1, picture=2)))
    assert {each["picture"] for each in await listed(client, 4)} == {2}
    controller.show()
    picture = await client.get("/api/v1/streams/default/gate/objects/o-1/picture")
    assert (picture.content, picture.headers["Content-Type"]) == (b"better", "image/jpeg")
    other = await client.get("/api/v1/streams/default/quiet/objects/o-1/picture")
    assert other.status_code == 404


async def test_a_follower_gets_every_event_in_order_through_an_outage_and_a_move(
    controller, worker, start_worker, tmp_path
):
    async with operator(controller, tmp_path) as client, following(client) as take:
        await eventually(lambda: worker.listeners)
        worker.tell(event(1), event(2))  # of which no report has told yet
        got, last_id = await take(2)
    await eventually(lambda: not worker.listeners)
    successor = await start_worker()
    controller.show(successor.tell(*worker.events, *map(event, range(3, 351))))
    async with operator(controller, tmp_path) as client, following(client, last_id) as take:
        assert got + (await take(348))[0] == list(range(1, 351))
        assert "after=s-2" in pages(successor)[0]


async def test_an_id_holds_at_another_operator_that_has_no_history(controller, worker, tmp_path):
    controller.show(worker.tell(event(1)))
    async with operator(controller, tmp_path / "a") as client, following(client, "0") as take:
        _, last_id = await take(1)
    controller.show(worker.tell(event(2)))
    async with operator(controller, tmp_path / "b") as client, following(client, last_id) as take:
        assert (await take(2))[0] == [1, 2]


async def test_a_follower_that_is_cut_off_before_any_event_loses_none(client, controller, worker):
    controller.show(worker.tell(event(1)))
    await listed(client, 1)
    async with following(client) as take:
        _, last_id = await take(0)
    controller.show(worker.tell(event(2, label="car"), event(3)))
    await listed(client, 3)
    async with following(client, last_id, **{"class": "person"}) as take:
        assert (await take(1))[0] == [3]


async def test_events_that_a_worker_had_dropped_are_counted(client, controller, worker):
    controller.show(worker.tell(event(1)))
    await listed(client, 1)
    worker.events.clear()
    controller.show(worker.tell(event(9)))
    await listed(client, 2)
    worker.events.clear()
    controller.show(worker.tell(event(1, series="next")))
    await listed(client, 3)
    assert (await client.get("/api/v1/events/summary")).json()["missedEvents"] == 7
    assert "freshframe_history_missed_events_total 7" in (await client.get("/metrics")).text


async def test_neither_a_dead_worker_nor_a_failing_picture_holds_up_events(
    client, controller, worker, start_worker
):
    dead = await start_worker("default/dead")
    dead.tell(event(1))
    await dead.stop()
    worker.pictures |= {"o-1": 500, "o-3": b"fine"}
    controller.show(dead.view, worker.tell(*(event(n, picture=1) for n in (1, 2, 3))))
    assert [each.get("picture") for each in await listed(client, 3)] == [1, None, None]


async def test_a_folder_that_cannot_be_used_is_told_of_and_caught_up_on(
    controller, worker, tmp_path
):
    (tmp_path / "taken").touch()
    worker.publish(1)
    controller.show(worker.tell(event(1)))
    async with operator(controller, tmp_path / "taken") as client:
        answer = await client.get("/api/v1/events")
        assert (answer.status_code, "taken" in answer.json()["detail"]) == (503, True)
        assert "freshframe_history_recording 0" in (await client.get("/metrics")).text
        assert (await client.get("/api/v1/streams/default/gate/result")).status_code == 200
        (tmp_path / "taken").unlink()
        await listed(client, 1)


async def test_pages_and_filters_take_any_name_as_text(client, controller, worker):
    odd = event(2, "ZoneEntered", HOSTILE, zone=HOSTILE)
    controller.show(worker.tell(event(1, zones=["yard"]), odd, event(3, "LineCrossed", line="a")))
    await listed(client, 3)
    for filters, expected in (
        ({"class": HOSTILE, "zone": HOSTILE}, [2]),
        ({"class": "%"}, []),
        ({"class": "' OR 1=1 --"}, []),
        ({"stream": "default/+"}, []),
        ({"stream": "default/gate", "zone": ["yard", HOSTILE]}, [2, 1]),
        ({"namespace": "default", "type": "LineCrossed", "line": "a"}, [3]),
        ({"since": "2026-12-20T11:00:02+01:00", "until": "2026-12-20T10:00:03Z"}, [2]),
    ):
        assert sequences(await listed(client, 0, **filters)) == expected, filters
    first = (await client.get("/api/v1/events?limit=2")).json()
    last = (await client.get("/api/v1/events", params={"before": first["older"]})).json()
    assert (sequences(first["events"] + last["events"]), "older" in last) == ([3, 2, 1], False)
    assert first["events"][1] == json.loads(odd.to_json()) | {"namespace": "default"}


@pytest.mark.parametrize(
    "query",
    ["?limit=501", "?before=x", "?type=Nope", "?since=soon", "?stream=gate", "/live?after=-1"],
)
async def test_a_bad_question_is_refused(client, query):
    assert (await client.get(f"/api/v1/events{query}")).status_code == 422
