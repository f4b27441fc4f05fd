"""Starts the inference side's commands: forked from one server where that works, or else anew."""

import asyncio
import contextlib
import ctypes
import json
import logging
import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence

_PROGRAM = (sys.executable, "-P", "-m", "freshframe_inference")
_ROOM = " " * 40
"""A child's command line can be no longer than the server's."""
_IMPORT_SECONDS, _FORK_SECONDS = 60.0, 5.0
_PR_SET_CHILD_SUBREAPER = 36
_adoptions: list[None] = []
_log = logging.getLogger(__name__)


class Forked:
    """A child of this process, with what is needed of a `Popen`."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def poll(self) -> int | None:
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode


Process = Forked | subprocess.Popen[bytes]


class Starter:
    """Children are this process's own, and need nothing more of the server once they run."""

    def __init__(self) -> None:
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    async def start(
        self,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        stderr: int,
        descriptors: Sequence[int],
    ) -> Process:
        """`environment` goes over this process's, and `descriptors` keep their numbers."""
        if sys.platform == "linux":
            order = {
                "arguments": arguments,
                "environment": environment,
                "descriptors": [2, *descriptors],
            }
            try:
                return await self._fork(json.dumps(order).encode(), [stderr, *descriptors])
            except (OSError, ValueError) as error:
                _log.info("the fork server failed, and will be replaced: %r", error)
                self.close()
        return _spawn(arguments, environment, subprocess.DEVNULL, stderr, descriptors)

    def close(self) -> None:
        if self._server:
            (process, requests), self._server = self._server, None
            requests.close()
            process.kill()
            process.wait()

    async def _fork(self, order: bytes, descriptors: Sequence[int]) -> Forked:
        loop, seconds = asyncio.get_running_loop(), _FORK_SECONDS
        if self._server is None or self._server[0].poll() is not None:
            self.close()
            self._server, seconds = _start_server(), _IMPORT_SECONDS
        channel, theirs = socket.socketpair()
        with channel, _adopting():
            with theirs:
                socket.send_fds(self._server[1], [b"?"], [theirs.fileno()])
            channel.setblocking(False)
            answer = b""
            async with asyncio.timeout(seconds):
                while not answer.endswith(b"\n"):
                    if not (more := await loop.sock_recv(channel, 32)):
                        raise ConnectionError("it gave no answer")
                    answer += more
            child = Forked(int(answer))
            socket.send_fds(channel, [order[:1]], descriptors)
            await loop.sock_sendall(channel, order[1:])
        return child


def _start_server() -> tuple[subprocess.Popen[bytes], socket.socket]:
    # The scraps that glibc caches for each thread keep a model's freed tensors from joining up.
    tunables = "glibc.malloc.tcache_count=0", os.environ.get("GLIBC_TUNABLES")
    environment = {"GLIBC_TUNABLES": ":".join(filter(None, tunables))}
    ours, theirs = socket.socketpair()
    with ours, theirs:
        server = _spawn(["fork-server", _ROOM], environment, theirs.fileno(), subprocess.DEVNULL)
        return server, ours.dup()


def _spawn(
    arguments: Sequence[str],
    environment: Mapping[str, str],
    stdin: int,
    stderr: int,
    descriptors: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [*_PROGRAM, *arguments],
        env={**os.environ, **environment},
        stdin=stdin,
        stdout=subprocess.DEVNULL,
        stderr=stderr,
        pass_fds=descriptors,
        start_new_session=True,  # Ctrl-C is for us; we end the children in order
    )


@contextlib.contextmanager
def _adopting() -> Iterator[None]:
    """Meanwhile, a descendant that loses its parent becomes this process's child."""

    def adopt(on: bool) -> None:
        if ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(on), 0, 0, 0):
            raise OSError("this process may not adopt others")

    adopt(True)
    _adoptions.append(None)
    try:
        yield
    finally:
        _adoptions.pop()
        adopt(bool(_adoptions))
