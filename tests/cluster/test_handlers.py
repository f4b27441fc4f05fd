"""kopf's handlers against the real API server, through a proxy that can break a watch."""

import asyncio
import contextlib
import json
import subprocess
import time

import aiohttp
import httpx
import pytest
from aiohttp import web

from testbed import needs
from tests.cluster.harness import eventually
from tests.cluster.harness.cluster import OURS, SLOT_SECONDS

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]

TOKEN = "a-token-and-a-key-for-the-test"
EXPIRED = {"type": "ERROR", "object": {"kind": "Status", "code": 410, "reason": "Expired"}}


class Proxy:
    """In a watch of streams, it gives a 410 in place of each deletion."""

    def __init__(self, session):
        self.lists_streams, self.expired, self.watches, self.lists = True, 0, 0, 0
        self._session = session

    async def answer(self, request):
        streams, watch = request.path == f"{OURS}/videostreams", "watch" in request.query
        self.lists += streams and not watch
        if streams and not watch and not self.lists_streams:
            return web.Response(status=503)
        headers = {k: v for k, v in request.headers.items() if k in ("Accept", "Content-Type")}
        url, body = f"http://localhost{request.path_qs}", await request.read() or None
        async with self._session.request(request.method, url, headers=headers, data=body) as real:
            if not watch:
                kind = real.content_type
                return web.Response(status=real.status, body=await real.read(), content_type=kind)
            response = web.StreamResponse(status=real.status)
            await response.prepare(request)
            self.watches += streams
            async for line in real.content:
                if streams and json.loads(line)["type"] == "DELETED":
                    self.expired += 1
                    await response.write(json.dumps(EXPIRED).encode() + b"\n")
                    break
                await response.write(line)
            return response


@contextlib.contextmanager
def operator_behind(port, site, folder):
    server = {"server": f"http://127.0.0.1:{port}"}
    kubeconfig = {
        "clusters": [{"name": "a", "cluster": server}],
        "users": [{"name": "a", "user": {"token": "unused"}}],
        "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
        "current-context": "a",
    }
    (folder / "kubeconfig").write_text(json.dumps(kubeconfig))
    (folder / "token").write_text(TOKEN)
    command = [*needs.FRESHFRAME, "operator", "--image=unused", f"--namespace={site.namespace}"]
    command += [f"--kubeconfig={folder}/kubeconfig", "--port=18080", "--liveness-port=18081"]
    command += [f"--key-file={folder}/token", f"--token-file={folder}/token"]
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def known():
    headers = {"X-FreshFrame-Token": TOKEN}
    return httpx.get("http://127.0.0.1:18080/api/v1/streams", headers=headers, trust_env=False).text


def exercise(site, proxy, port, folder, timed):
    with site.cluster.without_operator(), operator_behind(port, site, folder):
        site.stream("first", pool="absent")
        eventually(lambda: "first" in known() and proxy.watches)
        proxy.lists_streams = False
        site.stream("second", pool="absent").await_reason("Ready", "UnknownPool")
        proxy.lists_streams = True

        eventually(lambda: "second" in known())
        site.kubectl("delete", "videostream", "second", "--wait=false")
        deleted_at = time.monotonic()
        eventually(lambda: proxy.expired and "second" not in known(), interval=0.05)
        print(f"it was gone after {(seconds := time.monotonic() - deleted_at):.1f} s")
        assert seconds <= SLOT_SECONDS or not timed
        assert "first" in known()

        site.kubectl("delete", "videostream", "first")
        eventually(lambda: "first" not in known())
        lists = proxy.lists  # of which the next are empty
        eventually(lambda: proxy.lists > lists + 1 and known())

    for plural in ("videostreams", "edgepools", "inferencemodels"):
        for item in site.cluster.get(f"{OURS}/{plural}")["items"]:
            assert "finalizers" not in item["metadata"]
            marks = item["metadata"].get("annotations", {})
            assert marks.keys() <= {"kubectl.kubernetes.io/last-applied-configuration"}


async def test_events_feed_the_loop_mark_nothing_and_a_deletion_in_a_410_is_found(
    site, tmp_path, timed
):
    site.cluster.needs_own_machines()
    connector = aiohttp.UnixConnector(str(site.cluster.socket))
    async with aiohttp.ClientSession(connector=connector, read_bufsize=2**22) as session:
        proxy = Proxy(session)
        server = web.Server(proxy.answer, access_log=None, handler_cancellation=True)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", 0).start()
            await asyncio.to_thread(exercise, site, proxy, runner.addresses[0][1], tmp_path, timed)
        finally:
            await runner.cleanup()
