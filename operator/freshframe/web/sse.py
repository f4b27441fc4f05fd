"""A response of Server-Sent Events that lets go of its workers the moment its client leaves."""

import contextlib
from collections.abc import AsyncGenerator

from fastapi.sse import EventSourceResponse
from starlette.types import Receive, Scope, Send

_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


class EventStream(EventSourceResponse):
    def __init__(self, messages: AsyncGenerator[bytes, None]) -> None:
        super().__init__(messages, headers=_HEADERS)
        self._messages = messages

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with contextlib.aclosing(self._messages):
            await super().__call__(scope, receive, send)
