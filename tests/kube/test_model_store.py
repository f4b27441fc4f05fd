"""The cluster's model files, between real servers and a worker's own way of fetching."""

import asyncio
import contextlib
import hashlib
import os
import subprocess
from collections import Counter

import pytest
from aiohttp import web
from kubernetes.aio import client

from freshframe.kube import model_store
from freshframe.kube.client.api import Api
from freshframe.kube.model_store import ModelLocation, ModelStore
from freshframe_inference.models.download import fetch
from freshframe_inference.process.listening import listen
from freshframe_inference.protocol import Fault
from testbed import needs

MODEL = os.urandom(700_000)
DIGEST = hashlib.sha256(MODEL).hexdigest()
NOWHERE = "http://127.0.0.1:9/model.onnx"


class Site(contextlib.AsyncExitStack):
    def __init__(self, folder, monkeypatch):
        super().__init__()
        self.requests = Counter()
        self._folder, self._monkeypatch = folder, monkeypatch

    async def server(self, handler, path="/{path:.*}", host="127.0.0.1"):
        application = web.Application()
        application.router.add_get(path, handler)
        runner, listener = web.AppRunner(application), listen(host, 0)
        await runner.setup()
        self.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener).start()
        return f"http://127.0.0.1:{listener.getsockname()[1]}"

    async def file(self, name, body=MODEL, seconds=0):
        async def answer(request):
            self.requests[name] += 1
            await asyncio.sleep(seconds)
            return web.Response(body=body)

        return await self.server(answer)

    async def store(self, name, *sources):
        async def catalogue():
            return {DIGEST: sources}

        (folder := self._folder / name).mkdir()
        store = ModelStore(folder, catalogue)
        return store, await self.server(store.answer, "/models/{digest}")

    async def new_worker(self, store_url, origin=NOWHERE):
        self.requests["workers"] += 1
        self._monkeypatch.setenv("FRESHFRAME_MODEL_STORE", store_url)
        self._monkeypatch.setenv(
            "FRESHFRAME_CACHE_DIR", str(self._folder / str(self.requests["workers"]))
        )
        return (await asyncio.to_thread(fetch, origin, DIGEST, None)).read_bytes()


@pytest.fixture
async def site(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    async with Site(tmp_path, monkeypatch) as site:
        yield site


async def test_a_slow_origin_is_asked_once_for_all_workers(site, monkeypatch):
    monkeypatch.setattr(model_store, "_ANSWER_SECONDS", 0.05)
    origin = await site.file("origin", seconds=0.3)
    _, url = await site.store("leader", ModelLocation(origin, inside=False))
    for _ in range(3):
        assert await site.new_worker(url, origin) == MODEL
    assert site.requests["origin"] == 1


async def test_a_standby_copies_what_was_given_offline_and_asks_no_origin(site, tmp_path):
    _, leader = await site.store("leader")
    origin = ModelLocation(await site.file("origin"), inside=False)
    standby, url = await site.store(
        "standby", ModelLocation(f"{leader}/models/{DIGEST}?stored"), origin
    )
    await standby.copy()
    assert not list((tmp_path / "standby").iterdir())

    command = [*needs.FRESHFRAME, "store", f"--model-dir={tmp_path / 'leader'}"]
    done = await asyncio.to_thread(subprocess.run, command, input=MODEL, capture_output=True)
    assert done.stdout.decode() == f"{DIGEST}\n"
    await standby.copy()
    (tmp_path / "leader" / DIGEST).unlink()
    assert await site.new_worker(url) == MODEL
    assert site.requests["origin"] == 0


async def test_a_wrong_file_is_neither_stored_nor_taken(site, tmp_path):
    wrong = await site.file("wrong", b"something else")
    _, url = await site.store("leader", ModelLocation(wrong), ModelLocation(NOWHERE, inside=False))
    with pytest.raises(Fault, match="freshframe store"):
        await site.new_worker(url)
    assert not list((tmp_path / "leader").iterdir())
    assert await site.new_worker(wrong, origin=await site.file("origin")) == MODEL


async def test_a_file_that_no_model_names_is_dropped_after_a_day(site, tmp_path):
    store, _ = await site.store("leader")
    for name in (DIGEST, "old", "new"):
        (tmp_path / "leader" / name).touch()
        if name != "new":
            os.utime(tmp_path / "leader" / name, (0, 0))
    await store.copy()
    assert {file.name for file in (tmp_path / "leader").iterdir()} == {DIGEST, "new"}


async def test_downloads_use_a_proxy_and_calls_inside_the_cluster_never_do(site, monkeypatch):
    configuration = client.Configuration(host=await site.file("api", b"{}"))
    _, url = await site.store(
        "leader", ModelLocation(await site.file("peer", b"?")), ModelLocation(NOWHERE, inside=False)
    )
    monkeypatch.setenv("http_proxy", await site.file("proxy"))
    monkeypatch.setenv("no_proxy", "127.0.0.0/8")
    async with contextlib.aclosing(Api(configuration)) as api:
        assert await api.call("GET", "/version") == {}
    assert await site.new_worker(url) == MODEL
    assert site.requests == {"api": 1, "peer": 1, "proxy": 1, "workers": 1}
