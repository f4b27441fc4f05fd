"""Who gets in, and how many."""

import argparse
import asyncio
import contextlib

import httpx
import pytest

from freshframe.cli import web_flags
from freshframe.web import Access, listening, sse
from freshframe_inference.protocol import BadInput
from tests.web import stage

TOKEN = "0123456789abcdef"


def access(*flags):
    parser = argparse.ArgumentParser()
    web_flags.configure(parser)
    return web_flags.access(parser.parse_args(flags))


def test_the_token_comes_from_a_file_or_with_host_from_the_environment(tmp_path, monkeypatch):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-8-sig")
    assert access("--token-file", str(tmp_path / "token")) == Access("127.0.0.1", TOKEN)
    for flags, expected in (((), Access()), (("--host", "[::]"), Access("::", TOKEN))):
        monkeypatch.setenv(web_flags.TOKEN_VARIABLE, TOKEN)
        assert access(*flags) == expected
    assert access("--frame-ancestor", "http://home:8123/").frame_ancestors == ("http://home:8123",)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--host=0.0.0.0", "needs a token"),
        ("--host=::", "needs a token"),
        ("--host=", "an IP address"),
        ("--token-file=/dev/null", "16 to 1024"),
        ("--token-file=/dev/zero", "16 to 1024"),
        ("--token-file=/", "directory"),
        ("--frame-ancestor=*", "must be like"),
        ("--frame-ancestor=http://a; script-src *", "must be like"),
    ],
)
def test_bad_flags_are_refused(flags, cause, monkeypatch):
    monkeypatch.delenv(web_flags.TOKEN_VARIABLE, raising=False)
    with pytest.raises(BadInput, match=cause):
        access(flags)


async def test_without_a_token_only_this_machines_own_page_and_programs_change_anything(
    controller, tmp_path
):
    files = stage.files(tmp_path)
    async with (
        stage.served(controller, files=files) as url,
        httpx.AsyncClient(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as client,
    ):
        shapes = {"zones": [], "lines": [], "ignore": []}
        body, path = {"base": shapes, "wanted": shapes}, "/streams/default/gate/geometry"
        for headers, status in (
            ({}, 204),
            ({"Origin": url}, 204),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://localhost:1"}, 403),
            ({"Sec-Fetch-Site": "same-site", "X-Requested-With": "x"}, 403),
            ({"Origin": "http://proxy.example", "X-Requested-With": "x"}, 421),
            ({"X-Forwarded-For": "192.0.2.1"}, 421),
        ):
            assert (await client.put(path, json=body, headers=headers)).status_code == status
        assert (await client.put(path, content=b" " * (2**20 + 1))).status_code == 413


async def test_event_streams_past_the_limit_get_429_and_the_rest_is_served(
    client, worker, monkeypatch
):
    monkeypatch.setattr(sse, "MAX_EVENT_STREAMS", 3)
    paths = [
        f"/api/v1/{path}" for path in ("results", "events/live", "streams/default/gate/results")
    ]
    async with contextlib.AsyncExitStack() as leaked:
        for path in paths:
            assert (await leaked.enter_async_context(client.stream("GET", path))).is_success
        for path in paths:
            refused = await client.get(path)
            assert (refused.status_code, refused.headers["Connection"]) == (429, "close")
            assert "at most 3" in refused.text
        assert (await client.get("/api/v1/pictures?stream=default/gate")).is_success
    async with asyncio.timeout(60):
        while True:
            async with client.stream("GET", paths[0]) as answer:
                if answer.is_success:
                    break


async def test_a_connection_too_many_is_closed(controller, monkeypatch):
    monkeypatch.setattr(listening, "MAX_CONNECTIONS", 1)
    async with (
        stage.served(controller) as url,
        httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as client,
        client.stream("GET", "/api/v1/results"),
    ):
        with pytest.raises((httpx.NetworkError, httpx.RemoteProtocolError)):
            await client.get("/healthz")
