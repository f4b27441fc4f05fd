"""The worker's end of its agent's WebSocket.

Uvicorn hands the connection over as it is upgraded. Every frame of the camera comes this way, and
the layers of a web framework would cost more than answering it does.
"""

import asyncio
from http import HTTPStatus
from typing import cast
from urllib.parse import parse_qsl, urlsplit

from pydantic import ValidationError
from uvicorn.server import ServerState
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from freshframe_inference.link import messages
from freshframe_inference.protocol import MAX_UPLOAD_BYTES, Fault, Role
from freshframe_inference.worker.api.access import Access
from freshframe_inference.worker.upstream import Outbox
from freshframe_inference.worker.worker import Worker

_HEADER_BYTES = 1024
_CLOSE_SECONDS = 1.0


class AgentLink(asyncio.Protocol):
    def __init__(
        self, worker: Worker, access: Access, server_state: ServerState, **_: object
    ) -> None:
        self._worker, self._access = worker, access
        self._connections = cast(set[object], server_state.connections)
        self._websocket = ServerProtocol(max_size=MAX_UPLOAD_BYTES + _HEADER_BYTES)
        self._fragments: list[Frame] = []
        self._outbox: Outbox | None = None
        self._speaking: asyncio.Task[None] | None = None
        self._writable = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._connections.add(self)
        self._writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self)
        self._leave()
        if self._speaking:
            self._speaking.cancel()

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def data_received(self, data: bytes) -> None:
        self._websocket.receive_data(data)
        for event in self._websocket.events_received():
            if isinstance(event, Request):
                self._open(event)
            elif isinstance(event, Frame) and event.opcode < Opcode.CLOSE:
                self._take(event)
        self._flush()

    def shutdown(self) -> None:
        """Uvicorn calls this as it stops."""
        self._close(CloseCode.SERVICE_RESTART, "the worker stops")
        self._transport.close()

    def _open(self, request: Request) -> None:
        websocket, worker, target = self._websocket, self._worker, urlsplit(request.path)
        query, tokens = dict(parse_qsl(target.query)), request.headers.get_all("authorization")
        version = query.get("version", "1")
        is_link = target.path == messages.LINK_PATH and version.isdecimal() and len(version) < 9
        if not is_link or self._access.refusal(next(iter(tokens), None), Role.AGENT):
            return websocket.send_response(websocket.reject(HTTPStatus.FORBIDDEN, ""))
        websocket.send_response(websocket.accept(request))
        if worker.suspended:
            self._hang_up()
        elif not worker.admits(int(version)):
            self._close(CloseCode.POLICY_VIOLATION, "this agent cannot apply privacy masks")
        elif not worker.ready or query.get("leaving") == worker.boot_id:
            self._close(CloseCode.TRY_AGAIN_LATER, "not ready for this agent")
        elif websocket.state is State.OPEN:
            self._outbox = worker.attach(int(version))
            self._speaking = asyncio.create_task(self._speak(self._outbox))
        return None

    def _take(self, frame: Frame) -> None:
        self._fragments.append(frame)
        if not frame.fin:
            return
        fragments, self._fragments = self._fragments, []
        if self._outbox and self._worker.upstream.is_current(self._outbox):
            data = b"".join([each.data for each in fragments])
            try:
                self._worker.receive(data.decode() if fragments[0].opcode is Opcode.TEXT else data)
            except (Fault, ValidationError, UnicodeDecodeError):
                self._leave()
                self._close(CloseCode.INVALID_DATA, "neither a frame nor a heartbeat")

    async def _speak(self, outbox: Outbox) -> None:
        while (message := await outbox.get()) and self._websocket.state is State.OPEN:
            self._websocket.send_text(message.to_json().encode())
            self._flush()
            await self._writable.wait()
        self._hang_up()

    def _hang_up(self) -> None:
        if self._worker.suspended:
            self._close(messages.SUSPENDED, "the stream is suspended")
        else:
            self._close(messages.DISPLACED, "another agent has linked")

    def _leave(self) -> None:
        if self._outbox:
            self._worker.upstream.detach(self._outbox)

    def _close(self, code: int, reason: str) -> None:
        if self._websocket.state is State.OPEN:
            self._websocket.send_close(code, reason)
            self._flush()
            asyncio.get_running_loop().call_later(_CLOSE_SECONDS, self._transport.abort)

    def _flush(self) -> None:
        for data in self._websocket.data_to_send():
            self._transport.write(data) if data else self._transport.close()
