"""A response of Server-Sent Events that lets go of its workers the moment its client leaves."""

import asyncio
from contextlib import AbstractContextManager

from fastapi import Response
from starlette.types import Receive, Scope, Send

from freshframe.web.relay import Viewer

HEARTBEAT_SECONDS = 10.0

_HEADERS = [(b"content-type", b"text/event-stream"), (b"x-accel-buffering", b"no")]


class EventStream(Response):
    media_type = "text/event-stream"

    def __init__(self, watch: AbstractContextManager[Viewer], status_code: int = 200) -> None:
        super().__init__(status_code=status_code)
        self._watch = watch

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": _HEADERS})
        with self._watch as viewer:
            listener = asyncio.create_task(_end_on_disconnect(receive, viewer))
            try:
                while not viewer.ended:
                    body = await _next_body(viewer)
                    await send({"type": "http.response.body", "body": body, "more_body": True})
            finally:
                listener.cancel()
        await send({"type": "http.response.body", "body": b""})


async def _next_body(viewer: Viewer) -> bytes:
    try:
        async with asyncio.timeout(HEARTBEAT_SECONDS):
            return b"".join(b"data: %b\n\n" % event for event in await viewer.take())
    except TimeoutError:
        return b": still here\n\n"


async def _end_on_disconnect(receive: Receive, viewer: Viewer) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
    viewer.end()
