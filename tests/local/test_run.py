"""`freshframe run` as users meet it."""

import asyncio
import contextlib
import itertools
import json
import signal
import socket
import sys

import psutil
import pytest

from freshframe.cli.main import main
from freshframe.control.loop import Controller
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.local.runtime import LocalRuntime
from freshframe.resources.manifests import load_manifests
from testbed.live import live_run, until
from testbed.manifests import manifest, resource, stream


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_bad_streams_say_why_while_a_good_one_goes_on_and_outlives_its_processes(tmp_path):
    (tmp_path / "corrupt.onnx").write_bytes(b"not a model")
    site = manifest(
        tmp_path,
        resource("InferenceModel", "corrupt", source={"path": "corrupt.onnx"}),
        stream("good", "demo://near"),
        stream("no-file", "absent.mp4", models=["demo-small"]),
        stream("bad-model", "demo://", models=["corrupt"]),
        stream("no-model", "demo://", models=["nope"]),
    )
    states = {
        "good": "Serving",
        "no-file": "FileNotFound",
        "bad-model": "ModelInvalid",
        "no-model": "UnknownModel",
    }
    with live_run(tmp_path, "run", site, "--slot", "1s") as run:
        run.until(lambda: {name: run.state(name) for name in states} == states)
        for command in ("worker", "agent"):
            for child in run.children(command):
                child.kill()
            seen = len(run.slots())
            run.until(lambda seen=seen: len(run.slots()) > seen)
            results = len(run.results("good"))
            run.until(lambda results=results: len(run.results("good")) > results + 5)
    assert run.process.returncode == 0
    assert "Summary" in run.output
    assert "Traceback" not in run.output
    assert run.results()[0].keys() >= {"stream", "frame", "capturedAt", "ageSeconds", "objects"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_is_left_behind(tmp_path, number):
    with live_run(tmp_path, "run", "--camera", "demo://") as run:
        run.until(run.results)
        children = run.children()
        run.process.send_signal(number)
        assert run.process.wait(60) == (-number if number == signal.SIGKILL else 0)
    assert len(children) == (3 if sys.platform == "linux" else 2)  # with the fork server
    until(lambda: all(map(is_gone, children)))


def test_a_password_given_as_a_flag_leaves_the_process_list(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"rtsp://admin:canary@127.0.0.1:{closed.getsockname()[1]}/main"
        with live_run(
            tmp_path,
            "run",
            "--camera",
            url,
            "--model",
            "demo-small",
            "--slot",
            "1s",
            FRESHFRAME_LOG_LEVEL="debug",
        ) as run:
            run.until(lambda: run.state("camera-1") == "Unreachable")
            listed = [p.cmdline() for p in [psutil.Process(run.process.pid), *run.children()]]
    assert "canary" not in f"{listed}{run.output}{run.slots()}"


async def test_a_move_between_nodes_leaves_no_gap(tmp_path, timed):
    def note(line):
        frames.append(json.loads(line)["frame"])
        nodes_in_use.add(tuple(nodes()))

    keyring, frames, nodes_in_use = Keyring(b"key"), [], set()
    manifests = load_manifests(
        [manifest(tmp_path, stream("gate", "demo://near", models=["demo-small"]))]
    )
    runtime = LocalRuntime(manifests, [Node("a", 500)], keyring)
    runtime.on_result = note
    controller = Controller(runtime, keyring)

    def nodes():
        return [worker.node for worker in runtime.streams["default/gate"].workers.values()]

    async with runtime.running(controller.wake):
        running = asyncio.create_task(controller.run())
        await asyncio.to_thread(until, lambda: len(frames) > 5)
        runtime.nodes = [Node("b", 500)]
        controller.wake()
        await asyncio.to_thread(until, lambda: nodes() == ["b"])
        count = len(frames)
        await asyncio.to_thread(until, lambda: len(frames) > count + 5)
        running.cancel()
        await asyncio.wait([running])
    assert ("a", "b") in nodes_in_use, "no result came while the new worker started"
    if timed:
        assert max(b - a for a, b in itertools.pairwise(sorted(frames)[5:])) <= 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give a manifest or --camera"),
        (["--camera", "absent.mp4"], "there is no file absent.mp4"),
        (["--camera", "ftp://camera"], "must be a file's path"),
        (["--camera", "demo://", "--node", "a=500m"], "NAME=CPU,BANDWIDTH"),
        (["--camera", "demo://", "--node", "a=0,4M"], "CPU must be"),
        (["--camera", "demo://", "--node", "a=1,4M", "--node", "a=1,4M"], "2 times"),
        (["--camera", "demo://", "--slot", "0s"], "--slot"),
        (["--camera", "demo://", "--duration", "soon"], "not a duration"),
        (["--camera", "demo://", "--model", "nope"], "yolox-nano"),
        (["--camera", "demo://", "--report", "/absent/report.json"], "No such file"),
    ],
)
def test_bad_flags_exit_with_2_and_one_message(capsys, arguments, words):
    assert main(["run", "--port", "0", *arguments]) == 2
    assert words in capsys.readouterr().err
