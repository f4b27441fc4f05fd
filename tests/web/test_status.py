"""`freshframe status`, against the real web server and against a stand-in API server."""

import asyncio

import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestServer

from freshframe.cli.main import main
from testbed.receivers import free_port
from tests.web import stage

API = "/apis/freshframe.dev/v1alpha1"


@pytest.fixture
def status(capsys, monkeypatch):
    monkeypatch.delenv("FRESHFRAME_DASHBOARD_TOKEN", raising=False)

    async def run(*arguments):
        code = await asyncio.to_thread(main, ["status", *map(str, arguments)])
        return code, " ".join("".join(capsys.readouterr()).split())

    return run


@pytest.fixture
async def cluster(tmp_path):
    """A kubeconfig whose context `edge` leads to answers that the test may change."""
    message = "[bold]no\x1b[2J answer"
    unmet = (stage.condition(k, "False", "Timeout", message) for k in ("Ready", "SourceConnected"))
    dead = stage.resource("shop/till", *unmet).to_dict()
    dead["status"]["ofALaterRelease"] = 1
    new = stage.resource("shop/new").to_dict()
    del new["status"]
    answers = {
        f"{API}/videostreams": [stage.resource().to_dict(), dead, new],
        f"{API}/namespaces/shop/videostreams": [dead],
        f"{API}/edgepools": [stage.pool().resource.to_dict()],
    }

    async def answer(request):
        found = answers[request.path]
        if isinstance(found, int):
            return web.json_response({"message": "refused"}, status=found)
        return web.json_response({"items": found})

    app = web.Application()
    app.router.add_get("/{path:.*}", answer)
    async with TestServer(app) as server:
        config = {
            "clusters": [{"name": "c", "cluster": {"server": f"http://127.0.0.1:{server.port}"}}],
            "users": [{"name": "u", "user": {"token": "t"}}],
            "contexts": [{"name": "edge", "context": {"cluster": "c", "user": "u"}}],
            "current-context": "edge",
        }
        (tmp_path / "config").write_text(yaml.dump(config))
        yield ("--kubeconfig", tmp_path / "config"), answers


async def test_reads_a_dashboard_with_its_token(client, status, monkeypatch):
    code, text = await status("--url", client.base_url)
    assert code == 1
    assert "FRESHFRAME_DASHBOARD_TOKEN" in text
    monkeypatch.setenv("FRESHFRAME_DASHBOARD_TOKEN", "sesame")
    code, text = await status("--url", client.base_url)
    assert code == 0
    assert "Accuracy 83%, floor 70%" in text
    assert "[####............] 100m of 400m" in text
    assert "gate Fine a tiny 256 OnDemand 100m 1.00 9.0 90% 120ms" in text
    assert await status("--url", client.base_url, "x") == (
        2,
        "freshframe status: there is no pool x",
    )


async def test_reads_a_cluster_and_tells_each_cause_once_as_plain_text(cluster, status):
    code, text = await status(*cluster[0], "--context", "edge")
    assert code == 0
    assert "Accuracy 83%, floor 70%" in text
    assert "shop/till Timeout a tiny 256 OnDemand 100m 1.00 - - -" in text
    assert "shop/new Pending" in text
    assert text.count("shop/till: Timeout: [bold]no [2J answer") == 1
    assert stage.PASSWORD not in text


async def test_one_who_may_read_only_a_namespace_sees_its_streams(cluster, status):
    flags, answers = cluster
    answers[f"{API}/edgepools"] = answers[f"{API}/videostreams"] = 403
    code, text = await status(*flags, "-n", "shop")
    assert (code, "shop/till" in text, "gate" in text) == (0, True, False)
    assert await status(*flags) == (1, "freshframe status: refused")


async def test_what_goes_wrong_is_one_message(cluster, status, tmp_path):
    flags, answers = cluster
    answers[f"{API}/videostreams"] = 404
    (tmp_path / "broken").write_text("{")
    for arguments, expected_code, words in (
        (flags, 1, "not installed"),
        ((*flags, "--context", "other"), 2, "other"),
        (("--kubeconfig", tmp_path / "absent"), 2, "--url"),
        (("--kubeconfig", tmp_path / "broken"), 2, "malformed"),
        (("--url", f"http://127.0.0.1:{free_port()}"), 1, "no FreshFrame dashboard"),
        (("--url", "nonsense"), 2, "--url must be"),
    ):
        code, text = await status(*arguments)
        assert (code, words in text) == (expected_code, True), text
