"""Holds the imports of agents and workers, and forks each, so that they share that memory.

`freshframe run` sends one end of a new socket over standard input for each child. On it, it is
answered with a process id and a newline, and then tells the child itself what to be. So no
stream's password passes through the memory that other streams inherit. Linux only.
"""

import contextlib
import ctypes
import fcntl
import gc
import importlib
import json
import os
import socket
import sys
from pathlib import Path

from freshframe_inference.models import load_model
from freshframe_inference.process import memory
from freshframe_inference.protocol import ModelConfig
from freshframe_inference.protocol.base import Message

_MOST_DESCRIPTORS = 8
_IMPORTED_LATE = (
    "anyio.streams.memory",
    "anyio._core._sockets",
    "av.subtitles.stream",
    "pydantic.v1",
    "uvicorn.protocols.http.auto",
)
"""By libraries, on first use."""


def serve() -> list[str]:
    """Returns in each child, with the arguments of its command. Exits when its input ends."""
    _prepare()
    with socket.socket(fileno=os.dup(0)) as requests:
        while True:
            _, descriptors, _, _ = socket.recv_fds(requests, 1, 1)
            if not descriptors:
                raise SystemExit
            if _fork(channel := socket.socket(fileno=descriptors[0])):
                break
            channel.close()
    with channel:
        return _become(channel)


def _prepare() -> None:
    """Do what every child would. None of it may start a thread, which a fork would not copy."""
    for command in ("agent", "worker"):
        importlib.import_module(f"freshframe_inference.commands.{command}")
    for name in _IMPORTED_LATE:
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    load_model(ModelConfig(name="demo-small", path="demo-small.onnx"))
    for message in Message.__subclasses__():
        message.model_rebuild()
    gc.collect()
    gc.freeze()
    memory.trim()


def _fork(channel: socket.socket) -> bool:
    """True in the child. It is orphaned before the newline, so that `run` has adopted it."""
    if between := os.fork():
        os.waitpid(between, 0)
        with contextlib.suppress(OSError):
            channel.sendall(b"\n")
        return False
    with contextlib.suppress(OSError):
        if not (child := os.fork()):
            return True
        channel.sendall(b"%d" % child)
    os._exit(0)


def _become(channel: socket.socket) -> list[str]:
    """Take the descriptors, variables and command line of a process that was started anew."""
    os.setsid()
    start, given, _, _ = socket.recv_fds(channel, 1, _MOST_DESCRIPTORS)
    if not start:
        os._exit(1)
    with channel.makefile("rb") as rest:
        order = json.loads(start + rest.read())
    channel.close()
    numbers = order["descriptors"]
    moved = [fcntl.fcntl(each, fcntl.F_DUPFD, max(numbers) + 1) for each in given]
    for each in given:
        os.close(each)
    for each, number in zip(moved, numbers, strict=True):
        os.dup2(each, number)
        os.close(each)
    os.dup2(1, 0)  # both to /dev/null
    os.environ.update(order["environment"])
    _show([*sys.orig_argv[: -len(sys.argv) + 1], *order["arguments"]])
    return list(order["arguments"])


def _show(command_line: list[str]) -> None:
    """Write over the words that `ps` reads. Libraries for this would join them into one."""
    start, end = map(int, Path("/proc/self/stat").read_text().rpartition(")")[2].split()[45:47])
    room = end - start
    words = b"\0".join(map(os.fsencode, command_line))
    ctypes.memmove(start, words[: room - 1].ljust(room, b"\0"), room)
