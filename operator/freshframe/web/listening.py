"""An HTTP server inside the caller's event loop, which leaked connections cannot starve."""

import asyncio
import contextlib
from collections.abc import Iterator

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 512
"""Half of the 1024 files that a process may usually have open."""
_BACKLOG = 128
"""So many are accepted at once, before any of them can be turned away."""


class _Connection(H11Protocol):
    """Is closed if it is one too many, or if it asks for nothing."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        else:
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )


class GuestServer(uvicorn.Server):
    """Leaves signals and logging to the program that it runs in, and sleeps until `leave`."""

    def __init__(self, app: ASGIApp) -> None:
        self.leave = asyncio.Event()
        super().__init__(
            uvicorn.Config(
                app,
                http=_Connection,
                backlog=_BACKLOG,
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                date_header=False,
                timeout_graceful_shutdown=2,
            )
        )

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def main_loop(self) -> None:
        await self.leave.wait()
