"""Agent and worker find each other: across releases, address families and dead nodes."""

import asyncio
import contextlib
import json
import math
import socket

import httpx
import pytest
from websockets.sync.client import connect

from freshframe_inference.agent.dialing import dial
from freshframe_inference.agent.link_speed import LinkSpeed
from freshframe_inference.camera import Camera
from freshframe_inference.link import messages
from freshframe_inference.process import metrics
from freshframe_inference.process.listening import listen
from testbed import release
from testbed.live import until
from tests.worker.processes import WATCHED, started


@pytest.mark.parametrize("released", ["agent", "worker"])
def test_each_side_works_with_the_other_of_the_first_release(tmp_path, released):
    variables = {"agent": {}, "worker": {}, released: release.environment()}
    with started(tmp_path, **variables["worker"]) as worker, worker.agent(**variables["agent"]):
        worker.assign(WATCHED)
        until(lambda: worker.report().totals.audits and worker.report().totals.results > 5)
        result = until(lambda: (newest := worker.result())["objects"] and newest)
        assert set(worker.report().totals.drops) <= {"Paced", "Superseded"}
    assert result.get("basis", "Inferred") == "Inferred"


@pytest.mark.parametrize("released", ["agent", "worker"])
def test_each_side_watches_with_the_other_of_the_latest_release(tmp_path, released):
    variables = {"agent": {}, "worker": {}, released: release.environment(release.LATEST)}
    with started(tmp_path, **variables["worker"]) as worker, worker.agent(**variables["agent"]):
        worker.assign(WATCHED)
        until(lambda: worker.report().totals.audits and worker.report().totals.results > 5)
        until(lambda: any("id" in each for each in worker.result()["objects"]))
        until(lambda: worker.report().last_event)
        assert "BadMessage" not in worker.report().totals.drops


def test_the_terms_name_the_lower_of_the_two_versions(tmp_path):
    with started(tmp_path) as worker:
        worker.assign()
        until(lambda: worker.report().models.ok)
        for query, agreed in [("", 1), ("?version=2", 2), ("?version=99", messages.VERSION)]:
            address = worker.url.replace("http", "ws") + messages.LINK_PATH + query
            headers = {"Authorization": "Bearer agent"}
            with connect(address, additional_headers=headers, proxy=None) as websocket:
                assert json.loads(websocket.recv())["version"] == agreed


def has_ipv6_loopback():
    with contextlib.suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False


def test_the_agents_metrics_answer_on_every_family():
    sample = metrics.AgentSample(frames_sent=7, bytes_sent=0, linked=True)
    port = metrics.serve_agent("::", 0, lambda: Camera("demo://"), lambda: sample)
    for host in ["127.0.0.1", "[::1]"] if has_ipv6_loopback() else ["127.0.0.1"]:
        text = httpx.get(f"http://{host}:{port}/metrics", trust_env=False).text
        assert "freshframe_agent_sent_frames_total 7" in text


def test_a_kernel_without_ipv6_is_listened_to_on_ipv4(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    with listen("::", 0) as listener:
        assert listener.family == socket.AF_INET
        socket.create_connection(("127.0.0.1", listener.getsockname()[1])).close()


async def test_an_attempt_that_gets_no_answer_does_not_hold_up_the_next():
    with contextlib.ExitStack() as sockets:
        # With its backlog full, a listener drops what comes, as a dead node does.
        dead = sockets.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        sockets.enter_context(socket.create_connection(dead.getsockname()))
        alive = sockets.enter_context(socket.create_server(("127.0.0.1", 0)))
        urls = [f"http://127.0.0.1:{each.getsockname()[1]}" for each in (dead, alive)]
        asked = iter(urls)
        url, connected = await dial(lambda: next(asked, urls[1]))
        connected.close()
        await asyncio.sleep(0)
    assert url == urls[1]


def test_a_link_is_slow_only_for_a_while_after_a_large_send_has_blocked():
    speed = LinkSpeed()
    for bits, seconds in [(10**6, 0.01), (400, 2)]:
        speed.began(0)
        speed.ended(bits, seconds)
        assert speed.bits_per_second(2) == math.inf
    speed.began(10)
    speed.ended(400_000, 12)
    assert (speed.bits_per_second(20), speed.bits_per_second(50)) == (200_000, math.inf)
