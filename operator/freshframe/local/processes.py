"""Child processes of the inference side that cannot outlive this one."""

import asyncio
import contextlib
import json
import logging
import os
import signal
import socket
import time
from collections.abc import Callable, Mapping, Sequence

from freshframe.local.forks import Process, Starter
from freshframe_inference.protocol import LIFELINE_VARIABLE

_GRACE_SECONDS = 5.0
_AGENT_GRACE_SECONDS = 1.0
"""At the end of a run, when it has nothing to hand on."""
_STEADY_SECONDS = 5.0
_LONGEST_BACK_OFF_SECONDS = 30.0
_log = logging.getLogger(__name__)


class Child:
    def __init__(self, label: str, process: Process, command: str = "") -> None:
        self.label, self.command = label, command
        self.process = process
        self.started_at = time.monotonic()
        self.last_words = ""

    @property
    def alive(self) -> bool:
        return self.process.returncode is None

    @property
    def obituary(self) -> str:
        code = self.process.returncode or 0
        if code == -signal.SIGKILL:
            return f"{self.label} was killed by SIGKILL, as happens when memory runs out"
        if code < 0:
            return f"{self.label} was killed by {signal.Signals(-code).name}"
        return f"{self.label} exited with status {code}: {self.last_words}"

    def stop(self, grace_seconds: float = _GRACE_SECONDS) -> None:
        """Ask it to end, and make it if it does not."""
        self._signal(signal.SIGTERM)
        asyncio.get_running_loop().call_later(grace_seconds, self._signal, signal.SIGKILL)

    def _signal(self, number: signal.Signals) -> None:
        if self.alive:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.process.pid, number)


class BackOff:
    """Restarts at once after a crash, and ever later while crashes come right after the start."""

    def __init__(self) -> None:
        self._delay_seconds = 0.0
        self._until = 0.0

    def crashed(self, child: Child) -> None:
        now = time.monotonic()
        if now - child.started_at > _STEADY_SECONDS:
            self._delay_seconds = 0
        self._until = now + self._delay_seconds
        self._delay_seconds = min(2 * self._delay_seconds or 0.5, _LONGEST_BACK_OFF_SECONDS)

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._until


class Supervisor:
    """Each child watches a pipe that only we hold open, and exits when it closes."""

    def __init__(self, on_exit: Callable[[], None]) -> None:
        self._on_exit = on_exit
        self._lifeline, self._held_end = os.pipe()
        self._starter = Starter()
        self._watchers: dict[Child, asyncio.Task[None]] = {}

    async def start(
        self,
        label: str,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        descriptors: Sequence[int] = (),
    ) -> Child:
        environment = {**environment, LIFELINE_VARIABLE: str(self._lifeline)}
        ours, theirs = socket.socketpair()
        with ours, theirs:
            process = await self._starter.start(
                arguments, environment, theirs.fileno(), (self._lifeline, *descriptors)
            )
            child = Child(label, process, arguments[0])
            self._watchers[child] = asyncio.create_task(self._watch(child, ours.dup()))
        return child

    async def close(self) -> None:
        self._starter.close()
        # A worker closes its open objects only once its agent has left.
        agents = {child: task for child, task in self._watchers.items() if child.command == "agent"}
        for agent in agents:
            agent.stop(_AGENT_GRACE_SECONDS)
        await asyncio.gather(*agents.values())
        for child in self._watchers:
            child.stop()
        await asyncio.gather(*self._watchers.values())
        os.close(self._lifeline)
        os.close(self._held_end)

    async def _watch(self, child: Child, stderr: socket.socket) -> None:
        log, writer = await asyncio.open_connection(sock=stderr)
        with contextlib.closing(writer):
            while not log.at_eof():
                with contextlib.suppress(ValueError):  # a line past the reader's limit
                    if line := (await log.readline()).decode(errors="replace").strip():
                        child.last_words = _message(line)
                        _log.info("%s: %s", child.label, child.last_words)
        while child.process.poll() is None:
            await asyncio.sleep(0.01)
        del self._watchers[child]
        self._on_exit()


def _message(log_line: str) -> str:
    try:
        return str(json.loads(log_line)["message"])
    except (ValueError, KeyError, TypeError):
        return log_line
