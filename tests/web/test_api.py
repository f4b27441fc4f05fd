import asyncio
import contextlib
import json
import signal
import socket

import httpx
import pytest

from freshframe.control.view import StreamView
from freshframe.resources import VideoStream
from freshframe.web import serve, workers
from freshframe.web.relay import BACKLOG, Viewer
from freshframe_inference.protocol import BadInput, Role
from tests.web import stage
from tests.web.stage import eventually

GATE = "/api/v1/streams/default/gate"


@contextlib.asynccontextmanager
async def following(client, path):
    """Yields a function that waits for the next event."""
    async with client.stream("GET", path) as answer:
        assert answer.headers["content-type"] == "text/event-stream"
        async with contextlib.aclosing(answer.aiter_lines()) as lines:

            async def next_event():
                while not (line := await anext(lines)).startswith("data:"):
                    pass
                return json.loads(line[5:])

            yield next_event


async def test_every_route_of_the_api_needs_the_token(client, worker):
    worker.publish(1)
    paths = (await client.get("/openapi.json")).json()["paths"]
    assert len(paths) == 18
    del client.headers["Authorization"]
    for path, methods in paths.items():
        assert list(methods) == ["get"]
        assert methods["get"]["security"]
        url = (
            path.format(
                namespace="default", name="gate", object_id="a-1", alert_id="a", kind="clip"
            )
            + "?token=sesame"
        )
        for offered in (b"", b"Bearer", b"Bearer sesam", b"Basic sesame", "Bearer é".encode()):
            answer = await client.get(url, headers={"Authorization": offered})
            assert answer.status_code == 401, (path, offered)
        for token in ("sesam", stage.KEYRING.token(worker.resource, Role.READ)):
            for header in ({"X-FreshFrame-Token": token}, {"Authorization": f"Bearer {token}"}):
                assert (await client.get(url, headers=header)).status_code == 401, (path, header)
    assert worker.requests == []
    for path in ("/", "/static/main.js", "/healthz", "/metrics"):
        assert (await client.get(path)).status_code == 200


async def test_without_a_token_only_names_of_loopback_are_served(controller):
    async with stage.served(controller) as url, httpx.AsyncClient(trust_env=False) as client:

        async def status(host):
            return (await client.get(f"{url}/api/v1/streams", headers={"Host": host})).status_code

        for host in ("localhost:8750", "127.0.0.1", "[::1]:1"):
            assert await status(host) == 200
        for host in ("rebound.example", "127.0.0.1.example", "localhost.example:80", "["):
            assert await status(host) == 421


@pytest.mark.parametrize("token", [None, ""])
async def test_refuses_to_serve_everyone_without_a_token(controller, token):
    with pytest.raises(BadInput):
        await serve(controller, sock=socket.socket(), token=token)  # unbound, so 0.0.0.0


async def test_a_port_in_use_is_an_os_error(controller):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match="in use"):
        await serve(controller, host="127.0.0.1", port=taken.getsockname()[1], token=None)


async def test_shows_streams_and_pools_but_no_address_and_asks_no_worker(client, worker):
    answers = [await client.get(p) for p in ("/api/v1/streams", "/api/v1/pools", GATE, "/metrics")]
    (stream,), (pool,), detail = (answer.json() for answer in answers[:3])
    assert (stream["name"], stream["health"]["phase"]) == ("gate", "Live")
    assert stream["share"] == {"cpuMillis": 100, "bandwidthBps": 10**6}
    assert (pool["minAccuracy"], pool["status"]["longTermAccuracy"]) == (0.7, 0.83)
    assert len(detail["why"]["options"]) == len(stage.OPTIONS)
    assert not any(stage.PASSWORD in answer.text for answer in answers)
    assert worker.requests == []


async def test_result_and_snapshot_come_from_the_worker(client, worker):
    assert (await client.get(f"{GATE}/result")).status_code == 404
    worker.publish(7, "person")
    assert (await client.get(f"{GATE}/result")).text == worker.latest.to_json()
    snapshot = await client.get(f"{GATE}/snapshot")
    assert (snapshot.content, snapshot.headers["X-Frame"]) == (worker.jpeg, "7")
    assert snapshot.headers["Content-Type"] == "image/jpeg"
    assert snapshot.headers["Cache-Control"] == "no-store"


async def test_failures_are_named(client, worker, monkeypatch):
    async def refusal(path):
        answer = await client.get(path)
        return answer.status_code, str(answer.json()["detail"])

    assert await refusal("/api/v1/streams/a/b/result") == (404, "there is no stream a/b")
    assert (await refusal("/api/v1/results?picture=true"))[0] == 422
    assert (await refusal("/api/v1/results?" + "stream=a/b&" * 65))[0] == 422
    worker.publish(1)
    monkeypatch.setattr(workers, "MAX_BODY_BYTES", 3)
    assert "more than 3 bytes" in (await refusal(f"{GATE}/snapshot"))[1]
    await worker.stop()
    assert await refusal(f"{GATE}/result") == (503, "the worker does not answer")


async def test_viewers_share_one_connection_which_closes_when_they_leave(client, worker):
    worker.publish(1)
    async with following(client, f"{GATE}/results?picture=true") as first:
        assert (await first())["result"]["frame"] == 1
        async with following(client, "/api/v1/results?picture=true&stream=default/gate") as second:
            assert (await second())["result"]["frame"] == 1
            worker.publish(2)
            assert (await first())["result"]["frame"] == (await second())["result"]["frame"] == 2
    assert len(worker.requests) == 1
    await eventually(lambda: not worker.readers)


async def test_events_go_on_across_a_move_and_a_lost_connection(
    client, controller, worker, start_worker
):
    successor = await start_worker()
    worker.publish(1)
    async with following(client, f"{GATE}/results") as next_event:
        assert (await next_event())["frame"] == 1
        successor.publish(2)
        controller.show(successor.view)
        assert (await next_event())["frame"] == 2
        await eventually(lambda: not worker.readers)
        successor.hang_up()
        await eventually(lambda: len(successor.requests) == 2 and successor.readers)
        successor.publish(3)
        assert (await next_event())["frame"] == 3


async def test_all_streams_means_later_ones_too_and_a_dead_one_harms_none(
    client, controller, worker, start_worker
):
    twin, dead = await start_worker("shop/gate"), await start_worker("shop/dead")
    await dead.stop()
    async with following(client, "/api/v1/results") as next_event:
        worker.publish(1)
        assert (await next_event())["namespace"] == "default"
        controller.show(dead.view, StreamView(stage.resource("shop/idle")), worker.view, twin.view)
        twin.publish(2)
        event = await next_event()
        assert (event["namespace"], event["stream"], event["frame"]) == ("shop", "gate", 2)


@pytest.mark.parametrize(("pictures", "kept"), [(True, 1), (False, BACKLOG)])
async def test_a_viewer_that_falls_behind_gets_the_newest_of_each_stream(pictures, kept):
    viewer = Viewer(None, pictures)
    viewer.offer("quiet", b"only")
    for number in range(100):
        viewer.offer("busy", b"%d" % number)
    assert await viewer.take() == [b"only", *(b"%d" % n for n in range(100 - kept, 100))]


async def test_cancelling_ends_open_streams_and_leaves_nothing(controller, worker):
    tasks, handler = asyncio.all_tasks(), signal.getsignal(signal.SIGTERM)
    async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
        async with stage.served(controller) as url:
            answer = await client.send(
                client.build_request("GET", url + GATE + "/results"), stream=True
            )
            await eventually(lambda: worker.readers)
            assert signal.getsignal(signal.SIGTERM) is handler
        await answer.aread()
    await eventually(lambda: asyncio.all_tasks() <= tasks)
    assert controller.on_slot == []


async def test_a_polled_picture_comes_once_and_is_forgotten_when_a_mask_is_added(
    client, controller, worker
):
    async def poll(after=0):
        query = {"stream": ["default/gate", "a/b"], "after": after}
        return (await client.get("/api/v1/pictures", params=query)).json()

    worker.publish(1)
    async with asyncio.timeout(60):
        while not (first := await poll())["pictures"]:
            await asyncio.sleep(0.01)
        assert (await poll(first["serial"]))["pictures"] == []
        assert await poll(first["serial"] + 10**9) == first  # as after a clock was set back

        stored = worker.resource.to_dict()
        stored["spec"]["privacyMasks"] = [{"name": "a", "polygon": [[0, 0], [9, 0], [9, 9]]}]
        controller.show(StreamView(VideoStream.model_validate(stored), worker.view.worker_url))
        while (await poll())["pictures"]:
            await asyncio.sleep(0.01)
    assert len(worker.requests) == 1


@pytest.mark.parametrize(
    ("kind", "body"),
    [("text/plain", b"\xf5"), ("application/json", b"NaN"), ("application/json", b'"\\ud800"')],
)
async def test_a_body_that_cannot_be_quoted_back_is_refused_all_the_same(controller, kind, body):
    async with (
        stage.served(controller, arm=print) as url,
        httpx.AsyncClient(trust_env=False, verify=False) as client,
    ):
        route = f"{url}/api/v1/rules/default/night/armed"
        answer = await client.put(route, content=body, headers={"Content-Type": kind})
    assert (answer.status_code, answer.json()["detail"][0]["loc"]) == (422, ["body"])
