"""Children are forked from one server, and are still processes of their own."""

import asyncio
import contextlib
import os
import signal
import sys

import psutil
import pytest

from freshframe.control.loop import Controller
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.local import forks, stream
from freshframe.local.processes import Supervisor
from freshframe.local.runtime import LocalRuntime
from freshframe.resources import VideoStream
from freshframe.resources.manifests import Manifests
from testbed.live import until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
WORKER = ["worker", "--port", "0"]
RESOURCE = VideoStream.model_validate(
    {
        "metadata": {"name": "gate"},
        "spec": {"source": {"url": "demo://near"}, "models": ["demo-small"]},
    }
)
TOKENS = Keyring(b"key").worker_environment(RESOURCE)


@pytest.fixture
async def supervisor():
    made = Supervisor(on_exit=lambda: None)
    yield made
    await made.close()


def server():
    """A child has the server's command line for a moment after its fork."""

    def alone():
        found = [p for p in psutil.Process().children() if "fork-server" in words(p)]
        return len(found) == 1 and found[0]

    return until(alone)


def words(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return list(filter(None, process.cmdline()))
    return []


async def listening(child):
    process = psutil.Process(child.process.pid)
    await asyncio.to_thread(until, lambda: process.net_connections("tcp"))
    return process


async def test_children_share_the_imports_and_look_as_if_started_anew(supervisor):
    process = await listening(await supervisor.start("a", WORKER, TOKENS))
    assert words(process) == [sys.executable, "-P", "-m", "freshframe_inference", *WORKER]
    assert (process.ppid(), os.getsid(process.pid)) == (os.getpid(), process.pid)
    held = [each for each in process.memory_maps() if not each.path.startswith("/")]
    assert sum(m.shared_dirty for m in held) > 2 * sum(m.private_dirty for m in held)
    assert server().num_threads() == 1, "a fork would copy the other threads' locks"


async def test_a_child_fails_alone_with_its_status_and_last_words(supervisor):
    good = await supervisor.start("good", WORKER, TOKENS)
    bad = await supervisor.start("bad", ["agent"], {"FRESHFRAME_SOURCE_URL": "demo://"})
    await asyncio.to_thread(until, lambda: not bad.alive)
    assert bad.obituary == "bad exited with status 2: freshframe agent: FRESHFRAME_TOKEN is not set"
    await listening(good)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
async def test_a_lost_server_takes_no_child_along_and_is_replaced(supervisor, number, monkeypatch):
    children, lost = [await supervisor.start("a", WORKER, TOKENS)], server()
    lost.send_signal(number)
    monkeypatch.setattr(forks, "_FORK_SECONDS", 0.2)
    children.append(await supervisor.start("b", WORKER, TOKENS))
    monkeypatch.undo()
    children.append(await supervisor.start("c", WORKER, TOKENS))
    for child in children:
        await listening(child)
    assert server().pid != lost.pid
    assert isinstance(children[-1].process, forks.Forked)


async def test_a_hung_agent_is_replaced(monkeypatch):
    keyring, results = Keyring(b"key"), []
    runtime = LocalRuntime(Manifests((RESOURCE,)), [Node("a", 500)], keyring)
    runtime.on_result = results.append
    controller = Controller(runtime, keyring)
    async with runtime.running(controller.wake):
        running = asyncio.create_task(controller.run())
        await asyncio.to_thread(until, lambda: results)
        processes = runtime.streams[RESOURCE.key]
        hung = processes.agent
        os.kill(hung.process.pid, signal.SIGSTOP)
        monkeypatch.setattr(stream, "HUNG_AGENT_SECONDS", 0)
        await asyncio.to_thread(until, lambda: processes.agent is not hung)
        monkeypatch.undo()
        count = len(results)
        await asyncio.to_thread(until, lambda: len(results) > count + 5 and not hung.alive)
        running.cancel()
        await asyncio.wait([running])
