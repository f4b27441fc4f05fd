"""Run one stream's worker. It starts empty, and the controller assigns it its stream."""

import argparse
import asyncio
import contextlib
import functools
import gc
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import uvicorn

from freshframe_inference.process import logs
from freshframe_inference.process.lifetime import end_with_parent, stop_signal
from freshframe_inference.process.listening import listen
from freshframe_inference.protocol import WORKER_PORT, Role
from freshframe_inference.worker.api.access import Access
from freshframe_inference.worker.api.agent_link import AgentLink
from freshframe_inference.worker.api.routes import create_app
from freshframe_inference.worker.worker import Worker

_DELETION_WAIT_SECONDS = 10.0
"""The signal can come before the controller's word that the stream was deleted."""
_LAST_EVENTS_SECONDS = 1.5
"""For the history to fetch the events that a suspension has ended with."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help=":: means every address, IPv4 too")
    parser.add_argument("--port", type=int, default=WORKER_PORT)
    parser.add_argument("--fd", type=int, help="a listening socket, in place of host and port")
    parser.add_argument(
        "--linger",
        type=float,
        default=20,
        metavar="SECONDS",
        help="after SIGTERM, serve on for at most this long until the agent has left",
    )


def run(args: argparse.Namespace) -> None:
    end_with_parent()
    access = Access.from_environment(os.environ)
    logs.configure()
    with _listen(args) as listener:
        asyncio.run(_serve(access, listener, args.linger))


def _listen(args: argparse.Namespace) -> socket.socket:
    if args.fd is not None:
        return socket.socket(fileno=args.fd)
    return listen(args.host, args.port)


class _Server(uvicorn.Server):
    """Runs until `leave` is set. Uvicorn's own loop would wake ten times a second to look."""

    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.leave = asyncio.Event()

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def main_loop(self) -> None:
        await self.leave.wait()


def _folder(variable: str) -> Path | None:
    return Path(os.environ[variable]) if os.environ.get(variable) else None


async def _serve(access: Access, listener: socket.socket, linger_seconds: float) -> None:
    stop = stop_signal()
    worker = Worker(_folder("FRESHFRAME_STATE_DIR"), _folder("FRESHFRAME_SECRETS_DIR"))
    worker.sinks.owner = access.digests[Role.READ]
    server = _Server(
        uvicorn.Config(
            create_app(worker, access),
            log_config=None,
            log_level="warning",
            access_log=False,
            date_header=False,
            proxy_headers=False,
            lifespan="off",
            ws=cast(type[asyncio.Protocol], functools.partial(AgentLink, worker, access)),
            timeout_keep_alive=75,
            timeout_graceful_shutdown=1,
        )
    )
    gc.freeze()
    async with asyncio.TaskGroup() as tasks:
        working = tasks.create_task(worker.run())
        serving = tasks.create_task(server.serve([listener]))
        await stop.wait()
        await _linger(worker, time.monotonic() + linger_seconds)
        worker.broadcast.close()
        worker.events.log.close()
        worker.alerts.log.close()
        server.leave.set()
        await serving
        working.cancel()


async def _linger(worker: Worker, deadline: float) -> None:
    """Serve until the agent has left. Unless it went to another worker, the stream ends here."""
    ended_at: float | None = None
    while True:
        now = time.monotonic()
        if worker.upstream.connected:
            ended_at = None
        elif worker.handed_over and not worker.deleted:
            return
        else:
            if ended_at is None:
                ended_at = now
                # Its objects may be going on, under another worker that took over meanwhile.
                if worker.deleted or not worker.upstream.was_cut:
                    worker.events.end()
                    worker.alerts.end()
            may_be_deleted = not worker.deleted and now < ended_at + _DELETION_WAIT_SECONDS
            is_awaited = worker.suspended and now < ended_at + _LAST_EVENTS_SECONDS
            if not (
                is_awaited or worker.sinks.owes_events or (worker.sinks.retains and may_be_deleted)
            ):
                return
        if now >= deadline:
            return
        await asyncio.sleep(0.1)
