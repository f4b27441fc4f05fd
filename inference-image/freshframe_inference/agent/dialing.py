"""Opens a TCP connection to an address that may lead to a dead node one moment and not the next."""

import asyncio
import socket
from collections.abc import Callable
from urllib.parse import urlsplit

_NEXT_ATTEMPT_SECONDS = 0.7
_PATIENCE_SECONDS = 5.0


async def dial(worker_url: Callable[[], str]) -> tuple[str, socket.socket]:
    """The first URL that answers, with its socket. A refusal is raised at once.

    Attempts overlap, so that one that a dead node swallows delays no later one, while a slow link
    still has all the time that it needs.
    """
    attempts: set[asyncio.Task[tuple[str, socket.socket]]] = set()
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while True:
                attempts.add(asyncio.create_task(_attempt(worker_url())))
                done, _ = await asyncio.wait(
                    attempts, timeout=_NEXT_ATTEMPT_SECONDS, return_when=asyncio.FIRST_COMPLETED
                )
                if done:
                    attempts.remove(first := done.pop())
                    return first.result()
    finally:
        for attempt in attempts:
            if not attempt.cancel() and not attempt.exception():
                attempt.result()[1].close()


async def _attempt(url: str) -> tuple[str, socket.socket]:
    parts = urlsplit(url)
    try:
        port = parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError as error:
        raise OSError(f"the worker's address has a bad port: {error}") from None
    transport, _ = await asyncio.get_running_loop().create_connection(
        _Paused, parts.hostname or "", port, happy_eyeballs_delay=0.25
    )
    try:
        return url, transport.get_extra_info("socket").dup()
    finally:
        transport.abort()


class _Paused(asyncio.Protocol):
    """Reads nothing, since the socket is for another."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        transport.pause_reading()
