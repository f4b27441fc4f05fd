"""A response of Server-Sent Events that lets go of its workers the moment its client leaves."""

import contextlib
from collections.abc import AsyncGenerator

from fastapi.responses import JSONResponse
from fastapi.sse import EventSourceResponse
from starlette.types import Receive, Scope, Send

MAX_EVENT_STREAMS = 256

_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


class EventStream(EventSourceResponse):
    """The application counts those that are open, in `state.event_streams`."""

    def __init__(self, messages: AsyncGenerator[bytes, None]) -> None:
        super().__init__(messages, headers=_HEADERS)
        self._messages = messages

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope["app"].state
        async with contextlib.aclosing(self._messages):
            if state.event_streams >= MAX_EVENT_STREAMS:
                refusal = {"detail": f"at most {MAX_EVENT_STREAMS} event streams may be open"}
                headers = {"Retry-After": "10", "Connection": "close"}
                await JSONResponse(refusal, 429, headers)(scope, receive, send)
                return
            state.event_streams += 1
            try:
                await super().__call__(scope, receive, send)
            finally:
                state.event_streams -= 1
