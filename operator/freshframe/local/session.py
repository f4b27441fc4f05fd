"""One `freshframe run`, from the first process to the summary."""

import asyncio
import contextlib
import errno
import logging
import os
import secrets
import signal
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.live import Live
from rich.logging import RichHandler

from freshframe import web
from freshframe.control.loop import Controller
from freshframe.control.planning.estimate import Method
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot
from freshframe.history import HistorySettings
from freshframe.local import terminal
from freshframe.local.events import RecentEvents
from freshframe.local.outputs import Output, inputs_of, opened
from freshframe.local.report import RunReport
from freshframe.local.runtime import LocalRuntime
from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import Manifests
from freshframe_inference.process import memory
from freshframe_inference.protocol import Fault

DEFAULT_PORT = 8750
_LAST_SLOT_SECONDS = 0.5
"""A run lasts this much longer, so that a slot which ends with it is counted."""
_RESULT_PAUSE_SECONDS = 0.5
_T = TypeVar("_T")


@dataclass(frozen=True)
class Session:
    files: ManifestFiles
    nodes_for: Callable[[Manifests], Sequence[Node]]
    method: Method
    duration_seconds: float | None
    port: int | None
    report_path: Path | None
    results_path: Path | None
    events_path: Path | None = None
    history: HistorySettings = field(default_factory=HistorySettings)
    alerts_path: Path | None = None
    access: web.Access = field(default_factory=web.Access)

    def run(self) -> None:
        console = Console(width=None if os.isatty(1) else 160)
        level = os.environ.get("FRESHFRAME_LOG_LEVEL", "WARNING").upper()
        logging.basicConfig(
            level=logging.getLevelNamesMapping().get(level, logging.WARNING),
            format="%(message)s",
            handlers=[RichHandler(console=Console(stderr=True), show_path=False)],
        )
        with contextlib.ExitStack() as stack:
            listener = stack.enter_context(_listener(self.access.host, self.port))
            paths = {"--results": self.results_path, "--events": self.events_path}
            paths |= {"--alerts": self.alerts_path, "--report": self.report_path}
            outputs = stack.enter_context(opened(paths, inputs_of(self.files.manifests)))
            print(f"Dashboard: {_address_of(listener)}", flush=True)
            for hint in terminal.missing_secrets(self.files.manifests):
                console.print(hint, soft_wrap=True)
            memory.keep_small()
            asyncio.run(self._run(console, listener, outputs))

    async def _run(
        self,
        console: Console,
        listener: socket.socket,
        outputs: dict[str, Output],
    ) -> None:
        results, events, alerts = map(outputs.get, ("--results", "--events", "--alerts"))
        keyring, report = Keyring(secrets.token_bytes(32)), RunReport()
        manifests = self.files.manifests
        learned = self.history.folder and self.history.folder / "learned"
        runtime = LocalRuntime(manifests, self.nodes_for(manifests), keyring, learned)
        controller = Controller(runtime, keyring, self.method)
        ending = _Ending(self.duration_seconds)

        hints = terminal.Hints()
        recent = RecentEvents(
            *(ending.on_failure_of(f.write) if f else None for f in (events, alerts))
        )
        runtime.on_event, runtime.on_alert = recent.add, recent.add_alert

        def arm(key: str, armed: bool) -> None:
            runtime.arm(key, armed)
            controller.wake()

        def adopt(earlier: Manifests) -> None:
            runtime.manifests = self.files.manifests
            runtime.nodes = self.nodes_for(runtime.manifests)
            controller.wake()
            for line in terminal.news_of(self.files, earlier):
                console.print(line, soft_wrap=True)

        def record(slot: Slot) -> None:
            for hint in (*hints.new_in(slot), *hints.new_of_rules(controller.view)):
                console.print(hint, soft_wrap=True)
            report.add(slot)
            if (file := outputs.get("--report")) and file.is_regular:
                file.attempt(lambda: report.write_newest(file.path, controller.view))
            if not console.is_terminal:
                print(terminal.slot_line(slot), flush=True)

        controller.on_slot.append(ending.on_failure_of(record))
        if results:
            runtime.on_result = ending.on_failure_of(results.write)
            if results.is_regular:  # a pipe's reader is waiting
                runtime.result_pause_seconds = _RESULT_PAUSE_SECONDS
        async with runtime.running(controller.wake), asyncio.TaskGroup() as group:
            serving = web.serve(
                controller,
                sock=listener,
                token=self.access.token,
                frame_ancestors=self.access.frame_ancestors,
                files=self.files,
                history=self.history,
                viewed=runtime.published,
                arm=arm,
                backlog=recent.backlog,
            )
            jobs = [controller.run(), serving, self.files.follow(ending.on_failure_of(adopt))]
            if console.is_terminal:
                jobs.append(_show_table(console, controller, self.files))
            tasks = [group.create_task(job) for job in jobs]
            await ending.reached.wait()
            for task in tasks:
                task.cancel()
        losses = [await recent.store_last(self.history)]
        if file := outputs.get("--report"):
            file.attempt(lambda: report.write(file.path, controller.view))
        if ending.failure:
            raise ending.failure
        for output in outputs.values():
            output.flush()
            losses.append(output.trouble)
        console.print(terminal.summary(report, controller.view, self.files.fault))
        if any(losses):
            raise Fault("NotStored", "; ".join(filter(None, losses)))
        if self.duration_seconds is not None and not _had_results(report):
            _require_a_result(controller)


class _Ending:
    """A run ends, in good order, on a signal, on time, or when its output's reader has gone."""

    def __init__(self, duration_seconds: float | None) -> None:
        self.reached = asyncio.Event()
        self.failure: OSError | None = None
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, self.reached.set)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            loop.add_signal_handler(signal.SIGHUP, self.reached.set)
        if duration_seconds is not None:
            loop.call_later(duration_seconds + _LAST_SLOT_SECONDS, self.reached.set)

    def on_failure_of(self, write: Callable[[_T], object]) -> Callable[[_T], None]:
        def guarded(value: _T) -> None:
            try:
                write(value)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # as under `> log`
                    self.failure = error
                    self.reached.set()

        return guarded


def _had_results(report: RunReport) -> bool:
    return any(stream["results"] for slot in report.slots for stream in slot["streams"])


def _require_a_result(controller: Controller) -> None:
    streams = controller.view.streams.values()
    if all(stream.last_result_at is None for stream in streams):
        conditions = [(s.resource.name, s.resource.status.condition("Ready")) for s in streams]
        causes = "; ".join(f"{name}: {c.reason} ({c.message})" for name, c in conditions if c)
        raise Fault("NoResults", f"no stream gave a result. {causes}")


async def _show_table(console: Console, controller: Controller, files: ManifestFiles) -> None:
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            live.update(terminal.live_table(controller.view, files.fault), refresh=True)
            await asyncio.sleep(0.5)


def _listener(host: str, port: int | None) -> socket.socket:
    """The port asked for; by default the usual one, or on loopback any if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    address = host, DEFAULT_PORT if port is None else port
    try:
        return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError) as error:  # the latter where there is no IPv6
        number = getattr(error, "errno", None) or errno.EAFNOSUPPORT
        if port is None and number == errno.EADDRINUSE and host == "127.0.0.1":
            return socket.create_server((host, 0))
        of_port = number in (errno.EADDRINUSE, errno.EACCES)
        flag = f"--port {address[1]}" if of_port else f"--host {host}"
        raise Fault("PortUnavailable", f"{flag}: {os.strerror(number)}") from None


def _address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        return f"http://127.0.0.1:{port} and this machine's other addresses"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
