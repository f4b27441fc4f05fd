"""What carries the link's messages: a WebSocket, or in a replay a pair of queues."""

import socket
from collections.abc import Awaitable, Callable
from typing import Protocol, Self

from websockets.asyncio.client import ClientConnection, connect
from websockets.asyncio.connection import broadcast
from websockets.exceptions import InvalidStatus

from freshframe_inference.agent.dialing import dial
from freshframe_inference.link import messages
from freshframe_inference.protocol import MAX_UPLOAD_BYTES, Fault

UNSENT_BYTES = 4096
"""The most that may wait to be sent, so that no frame grows old in a buffer."""
_OPEN_SECONDS = 3.0


class Transport(Protocol):
    @property
    def unsent_bytes(self) -> int: ...

    @property
    def close_code(self) -> int | None:
        """The worker's, once it has closed."""

    async def receive(self) -> bytes | str: ...

    async def send(self, data: bytes | str) -> None: ...

    def send_small(self, data: bytes | str) -> None:
        """At once, and with no heed of a full buffer."""

    async def close(self) -> None: ...

    def abort(self) -> None: ...


Dialer = Callable[[str], Awaitable[Transport]]
"""Reaches the stream's worker, unless that is the one whose boot id it is given."""


class WebSocket:
    def __init__(self, websocket: ClientConnection) -> None:
        self._websocket = websocket

    @classmethod
    async def open(cls, worker_url: Callable[[], str], token: str, leaving: str) -> Self:
        """`worker_url` is asked at every attempt, since it may lead elsewhere by then."""
        url, connected = await dial(worker_url)
        address = f"ws{url.removeprefix('http').rstrip('/')}{messages.LINK_PATH}"
        if hasattr(socket, "TCP_NOTSENT_LOWAT"):
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)
        try:
            return cls(
                await connect(
                    f"{address}?leaving={leaving}&version={messages.VERSION}",
                    sock=connected,
                    additional_headers={"Authorization": f"Bearer {token}"},
                    compression=None,
                    proxy=None,
                    ping_interval=None,
                    open_timeout=_OPEN_SECONDS,
                    close_timeout=1,
                    max_size=MAX_UPLOAD_BYTES,
                    write_limit=UNSENT_BYTES,
                )
            )
        except InvalidStatus as refusal:
            if refusal.response.status_code == 403:
                raise Fault("Unauthorized", "the worker refused the agent's token") from None
            raise

    @property
    def unsent_bytes(self) -> int:
        return self._websocket.transport.get_write_buffer_size()

    @property
    def close_code(self) -> int | None:
        goodbye = self._websocket.protocol.close_rcvd
        return goodbye.code if goodbye else None

    async def receive(self) -> bytes | str:
        return await self._websocket.recv()

    async def send(self, data: bytes | str) -> None:
        await self._websocket.send(data)

    def send_small(self, data: bytes | str) -> None:
        broadcast([self._websocket], data)  # the library's one way to send without a task

    async def close(self) -> None:
        await self._websocket.close()

    def abort(self) -> None:
        self._websocket.transport.abort()
