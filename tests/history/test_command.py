"""`freshframe events`, against the real server: directly, by its folder, and behind a proxy."""

import asyncio
import base64
import json
import signal
import sys

import aiohttp
import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestServer

from freshframe.cli.main import kubectl_plugin, main
from freshframe.history import HistorySettings
from testbed.needs import FRESHFRAME
from testbed.receivers import free_port
from tests.history.samples import event, sequences
from tests.history.test_recording import listed, operator
from tests.web import stage

NAMESPACE = "/api/v1/namespaces/freshframe"


@pytest.fixture
def events(capsys, monkeypatch):
    monkeypatch.delenv("FRESHFRAME_DASHBOARD_TOKEN", raising=False)

    async def run(*arguments):
        code = await asyncio.to_thread(main, ["events", *map(str, arguments)])
        return code, "".join(capsys.readouterr()).splitlines()

    return run


async def test_lists_the_same_from_a_dashboard_and_from_its_folder(
    controller, worker, events, tmp_path
):
    crossed = event(601, "LineCrossed", "c\x1b[2Jar", line="door", direction="Forward")
    controller.show(worker.tell(*map(event, range(1, 601)), crossed))
    async with operator(controller, tmp_path) as client:
        await listed(client, 1, line="door")
        for source in (("--url", client.base_url), ("--history-dir", tmp_path)):
            _, (*lines, note) = await events("gate", *source, "--limit", 550, "-o", "json")
            assert "only the newest 550" in note
            assert len((await events(*source, "--limit", 601))[1]) == 601
            assert sequences(map(json.loads, lines)) == list(range(52, 602))
            _, (line,) = await events(*source, "--type", "LineCrossed")
            assert " ".join(line.split()[2:]) == "gate LineCrossed c [2Jar o-601 door Forward"
            window = ("--since", "2026-12-20T10:00:05Z", "--until", "2026-12-20T10:00:08Z")
            assert len((await events(*source, *window))[1]) == 3
            assert await events(*source, "-n", "shop") == (0, [])


async def test_follows_through_an_outage_and_prints_each_event_once(controller, worker, tmp_path):
    async def printed(count):
        return [json.loads(await follower.stdout.readline())["sequence"] for _ in range(count)]

    port = free_port()
    controller.show(worker.tell(event(1)))
    async with stage.served(controller, None, port, HistorySettings(tmp_path / "a")) as url:
        arguments = ("events", "--url", url, "-f", "-o", "json")
        follower = await asyncio.create_subprocess_exec(*FRESHFRAME, *arguments, stdout=-1)
        assert await printed(1) == [1]
        controller.show(worker.tell(event(2)))
        assert await printed(1) == [2]
    controller.show(worker.tell(event(3), event(4)))
    async with stage.served(controller, None, port, HistorySettings(tmp_path / "b")):
        assert await printed(2) == [3, 4]
        follower.send_signal(signal.SIGINT)
        assert (await follower.communicate(), follower.returncode) == ((b"", None), 0)


async def test_as_a_plugin_it_takes_the_token_from_the_secret_through_the_services_proxy(
    client, controller, worker, events, tmp_path, monkeypatch, capsys
):
    secret = {"data": {"dashboardToken": base64.b64encode(b"sesame").decode()}}

    async def read_secret(request):
        return web.json_response(secret or {"message": "forbidden"}, status=200 if secret else 403)

    async def proxy(request):
        """Like an API server, it uses up the header `Authorization`."""
        assert request.headers["Authorization"] == "Bearer mine"
        headers = {k: v for k, v in request.headers.items() if k != "Authorization"}
        url = f"{client.base_url}/{request.match_info['path']}"
        async with aiohttp.request("GET", url, params=request.query, headers=headers) as answer:
            return web.json_response(body=await answer.read(), status=answer.status)

    app = web.Application()
    app.router.add_get(NAMESPACE + "/secrets/freshframe", read_secret)
    app.router.add_get(NAMESPACE + "/services/freshframe:http/proxy/{path:.*}", proxy)
    controller.show(worker.tell(event(1)))
    await listed(client, 1)
    async with TestServer(app) as server:
        config = {
            "clusters": [{"name": "c", "cluster": {"server": f"http://127.0.0.1:{server.port}"}}],
            "users": [{"name": "u", "user": {"token": "mine"}}],
            "contexts": [{"name": "edge", "context": {"cluster": "c", "user": "u"}}],
            "current-context": "edge",
        }
        (tmp_path / "config").write_text(yaml.dump(config))
        flag = f"--kubeconfig={tmp_path / 'config'}"
        monkeypatch.setattr(sys, "argv", ["kubectl-freshframe", "events", flag])
        assert await asyncio.to_thread(kubectl_plugin) == 0
        assert "ObjectEntered" in capsys.readouterr().out
        monkeypatch.setattr(sys, "argv", ["kubectl-freshframe", "counts", flag, "-o=csv"])
        assert await asyncio.to_thread(kubectl_plugin) == 0
        assert capsys.readouterr().out.startswith("start,namespace")

        secret.clear()
        code, (message,) = await events(flag)
        assert (code, "FRESHFRAME_DASHBOARD_TOKEN" in message) == (1, True)
        for token, expected_code in (("wrong", 1), ("sesame", 0)):
            monkeypatch.setenv("FRESHFRAME_DASHBOARD_TOKEN", token)
            assert (await events(flag))[0] == expected_code


async def test_what_goes_wrong_is_one_message(events, tmp_path):
    nobody = f"http://127.0.0.1:{free_port()}"
    for arguments, expected_code, words in (
        (("--url", nobody), 1, "no FreshFrame dashboard"),
        (("--url", "nonsense"), 2, "--url must be"),
        (("--url", nobody, "--since", "soon"), 2, "--since must be"),
        (("--url", nobody, "--limit", "-1"), 2, "--limit"),
        (("--url", nobody, "--history-dir", tmp_path), 2, "only one"),
        (("--history-dir", tmp_path), 2, "no history"),
        (("--history-dir", tmp_path, "-f"), 2, "--follow"),
        (("--kubeconfig", tmp_path / "absent"), 2, "--url"),
    ):
        code, (message,) = await events(*arguments)
        assert (code, words in message) == (expected_code, True), message
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "flag", ["--history-max-age=1s", "--history-max-age=week", "--history-max-size=5m"]
)
def test_a_run_refuses_limits_that_would_keep_nothing(capsys, flag):
    assert main(["run", "--port=0", "--camera=demo://", flag]) == 2
    assert flag.split("=")[0] in capsys.readouterr().err
