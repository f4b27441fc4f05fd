"""A response of Server-Sent Events that lets go of its workers the moment its client leaves."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator

from fastapi import Response
from starlette.types import Receive, Scope, Send

HEARTBEAT = b": still here\n\n"
HEARTBEAT_SECONDS = 10.0

_HEADERS = [(b"content-type", b"text/event-stream"), (b"x-accel-buffering", b"no")]


class EventStream(Response):
    media_type = "text/event-stream"

    def __init__(self, messages: AsyncGenerator[bytes, None], status_code: int = 200) -> None:
        super().__init__(status_code=status_code)
        self._messages = messages

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": _HEADERS})
        async with asyncio.TaskGroup() as group:
            sending = group.create_task(self._send_all(send))
            leaving = group.create_task(_until_disconnect(receive))
            sending.add_done_callback(lambda _: leaving.cancel())
            leaving.add_done_callback(lambda _: sending.cancel())
        await send({"type": "http.response.body", "body": b""})

    async def _send_all(self, send: Send) -> None:
        async with contextlib.aclosing(self._messages):
            async for body in self._messages:
                await send({"type": "http.response.body", "body": body, "more_body": True})


async def _until_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
