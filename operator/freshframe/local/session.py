"""One `freshframe run`, from the first process to the summary."""

import asyncio
import contextlib
import errno
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from rich.console import Console
from rich.live import Live
from rich.logging import RichHandler

from freshframe import web
from freshframe.control.estimate import Method
from freshframe.control.loop import Controller
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.local import terminal
from freshframe.local.report import RunReport
from freshframe.local.runtime import LocalRuntime
from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import BadInput, Fault

DEFAULT_PORT = 8750
_LAST_SLOT_SECONDS = 0.5
"""A run lasts this much longer, so that a slot which ends with it is counted."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    manifests: Manifests
    nodes: Sequence[Node]
    method: Method
    duration_seconds: float | None
    port: int | None
    report_path: Path | None
    results_path: Path | None

    def run(self) -> None:
        console = Console(width=None if os.isatty(1) else 160)
        level = os.environ.get("FRESHFRAME_LOG_LEVEL", "WARNING").upper()
        logging.basicConfig(
            level=logging.getLevelNamesMapping().get(level, logging.WARNING),
            format="%(message)s",
            handlers=[RichHandler(console=Console(stderr=True), show_path=False)],
        )
        with _listener(self.port) as listener, _opened(self.results_path, "wb") as results:
            with _opened(self.report_path, "ab"):
                pass  # so that a bad path is refused now, and not after the run
            print(f"Dashboard: http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
            asyncio.run(self._run(console, listener, results))

    async def _run(
        self, console: Console, listener: socket.socket, results: BinaryIO | None
    ) -> None:
        keyring, report = Keyring(secrets.token_bytes(32)), RunReport()
        runtime = LocalRuntime(self.manifests, self.nodes, keyring)
        controller = Controller(runtime, keyring, self.method)
        stop = _stop_event(self.duration_seconds)
        failures: list[OSError] = []

        def guarded(write: Callable[[], object]) -> None:
            """A full disk or a closed pipe ends the run in good order."""
            try:
                write()
            except OSError as error:
                failures.append(error)
                stop.set()

        controller.on_slot.append(report.add)
        if path := self.report_path:
            if path.is_file():
                controller.on_slot.append(
                    lambda _: guarded(lambda: report.write(path, controller.view))
                )
        if results:
            runtime.on_result = lambda line: guarded(lambda: results.write(line))
        if not console.is_terminal:
            controller.on_slot.append(
                lambda slot: guarded(lambda: print(terminal.slot_line(slot), flush=True))
            )

        async with runtime.running(controller.wake), asyncio.TaskGroup() as group:
            jobs = [controller.run(), web.serve(controller, sock=listener, token=None)]
            if console.is_terminal:
                jobs.append(_show_table(console, controller))
            tasks = [group.create_task(job) for job in jobs]
            await stop.wait()
            for task in tasks:
                task.cancel()
        if failures:
            raise failures[0]
        if path:
            report.write(path, controller.view)
        console.print(terminal.summary(report, controller.view))
        _require_a_result(controller, report, timed_out=self.duration_seconds is not None)


def _require_a_result(controller: Controller, report: RunReport, timed_out: bool) -> None:
    streams = controller.view.streams.values()
    if timed_out and report.slots and all(stream.last_result_at is None for stream in streams):
        conditions = [(s.resource.name, s.resource.status.condition("Ready")) for s in streams]
        causes = "; ".join(f"{name}: {c.reason} ({c.message})" for name, c in conditions if c)
        raise Fault("NoResults", f"no stream gave a result. {causes}")


def _stop_event(duration_seconds: float | None) -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            loop.add_signal_handler(number, stop.set)
    if duration_seconds is not None:
        loop.call_later(duration_seconds + _LAST_SLOT_SECONDS, stop.set)
    return stop


async def _show_table(console: Console, controller: Controller) -> None:
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            live.update(terminal.live_table(controller.view), refresh=True)
            await asyncio.sleep(0.5)


def _listener(port: int | None) -> socket.socket:
    """The port that was asked for; by default the usual one, or any if that is taken."""
    try:
        return socket.create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return socket.create_server(("127.0.0.1", 0))
        raise Fault("PortUnavailable", f"--port {port}: {os.strerror(error.errno or 0)}") from None


@contextlib.contextmanager
def _opened(path: Path | None, mode: str) -> Iterator[BinaryIO | None]:
    if path is None:
        yield None
        return
    try:
        file = path.open(mode, buffering=0)
    except OSError as error:
        raise BadInput("CannotWrite", f"{path}: {error.strerror}") from None
    with file:
        yield file  # type: ignore[misc]
