"""Alerts from stand-in workers, through the real server and file, to the API and the page."""

import asyncio

import pytest

from freshframe.history import History, HistorySettings, alerts, queries
from freshframe.history.values import Filter
from freshframe_inference.protocol.alerts import AlertPage
from tests.alerts.samples import alert
from tests.history.samples import HOSTILE, event
from tests.history.test_store import GATE, NOW


async def listed(client, enough=bool, **filters):
    async with asyncio.timeout(60):
        while not enough(
            found := (await client.get("/api/v1/alerts", params=filters)).json()["alerts"]
        ):
            await asyncio.sleep(0.01)
    return found


async def test_an_alert_is_listed_once_as_it_is_now_and_its_evidence_needs_the_token(
    client, controller, worker
):
    controller.show(worker.alert(alert(1), picture=b"jpeg"))
    (first,) = await listed(client, lambda found: found and found[0]["picture"])
    assert (first["state"], first["clip"], "endedAt" in first) == ("Started", False, False)
    assert (await client.get("/api/v1/alerts/a1/clip")).status_code == 404
    controller.show(worker.alert(alert(1, "Ended"), clip=b"mp4"))
    (ended,) = await listed(client, lambda found: found[0]["clip"])
    assert (ended["state"], ended["time"], ended["endedAt"]) == (
        "Ended",
        first["time"],
        alert(1, "Ended").time,
    )
    for kind, expected in (("picture", (b"jpeg", "image/jpeg")), ("clip", (b"mp4", "video/mp4"))):
        answer = await client.get(f"/api/v1/alerts/a1/{kind}")
        assert (answer.content, answer.headers["content-type"]) == expected
        assert worker.requests.count(f"/v1/alerts/a1/{kind}") == 1
    for path in ("alerts", "alerts/a1/picture", "alerts/a1/clip", "rules"):
        assert (
            await client.get(f"/api/v1/{path}", headers={"Authorization": ""})
        ).status_code == 401
    assert (await client.get("/api/v1/events")).json()["events"] == []
    assert (await client.put("/api/v1/rules/default/night/armed", json=False)).status_code == 404


async def test_alerts_are_paged_and_filtered(client, controller, worker):
    for number in range(250):
        worker.alert(
            alert(number, rule="ab"[number % 2], label=HOSTILE if number == 7 else "person")
        )
    controller.show(worker.view)
    await listed(client, lambda found: found and found[0]["id"] == "a249")
    ids, paging = [], {}
    while paging is not None:
        page = (await client.get("/api/v1/alerts", params={"rule": "b", **paging})).json()
        ids += [each["id"] for each in page["alerts"]]
        paging = {"before": page["older"]} if "older" in page else None
    assert ids == [f"a{number}" for number in range(249, 0, -2)]
    for filters, count in (
        ({"class": HOSTILE, "zone": "yard"}, 1),
        ({"zone": "person"}, 0),
        ({"stream": "shop/gate"}, 0),
        ({"namespace": "default", "since": alert(3).time, "until": alert(6).time}, 3),
    ):
        assert len(await listed(client, lambda _: True, **filters)) == count


async def test_an_alert_that_its_stream_has_forgotten_is_closed(tmp_path):
    async def states(page):
        await history.add_alerts(GATE, page)
        found, _ = await history.read(alerts.page, Filter(), (), None, 9)
        return [(each.state, each.interrupted) for each in found]

    async with History(HistorySettings(tmp_path)) as history:
        await states(AlertPage(alerts=(alert(1), alert(2))))
        assert await states(AlertPage(alerts=(), open=("a2",))) == [
            ("Started", None),
            ("Ended", True),
        ]
        repeats = AlertPage(alerts=(alert(2, "Ended"), alert(2)))
        assert await states(repeats) == [("Ended", None), ("Ended", True)]


@pytest.mark.parametrize("limit", [{"max_bytes": 2**20}, {"max_age_seconds": 45}], ids=str)
async def test_alerts_and_clips_keep_to_the_historys_limits_and_the_oldest_go_first(
    tmp_path, limit
):
    now = NOW
    async with History(HistorySettings(tmp_path, **limit), lambda: now) as history:
        for number in range(20):
            now += 10
            await history.add(GATE, [event(number)], [])
            await history.add_alerts(GATE, AlertPage(alerts=(alert(number),)))
            await history.add_evidence(f"a{number}", "clip", bytes(180_000))
            assert history.size_bytes < 1.2 * 2**20
        found, _ = await history.read(alerts.page, Filter(), (), None, 99)
        events = (await history.read(queries.page, Filter(), None, 99)).events
    assert [(each.id, each.clip) for each in found] == [(f"a{n}", True) for n in range(19, 14, -1)]
    assert len(events) in (5, 6)
