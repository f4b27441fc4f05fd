"""The link between an agent and a worker of one replay. The messages are the real bytes."""

import asyncio
from collections import deque
from collections.abc import Callable

from freshframe_inference.link import messages
from freshframe_inference.worker.worker import Worker

_DRAIN_SECONDS = 0.001


class VirtualTransport:
    """The agent's end. `charge` is given each message to the worker, and says how long it takes."""

    unsent_bytes = 0

    def __init__(self, worker: Worker, charge: Callable[[bytes | str], float]) -> None:
        self.close_code: int | None = None
        self._worker, self._charge = worker, charge
        self._outbox = worker.attach(messages.VERSION)
        self._under_way: deque[bytes | str] = deque()

    async def receive(self) -> str:
        if (message := await self._outbox.get()) is None:
            self.close_code = messages.DISPLACED if self._worker.upstream.attached else None
            raise ConnectionResetError("the link has ended")
        return message.to_json()

    async def send(self, data: bytes | str) -> None:
        self.send_small(data)

    def send_small(self, data: bytes | str) -> None:
        self._under_way.append(data)
        asyncio.get_running_loop().call_later(self._charge(data), self._deliver)

    async def close(self) -> None:
        while self._under_way:
            await asyncio.sleep(_DRAIN_SECONDS)
        self.abort()

    def abort(self) -> None:
        self._worker.upstream.detach(self._outbox)
        self._outbox.put_nowait(None)

    def _deliver(self) -> None:
        data = self._under_way.popleft()
        if self._worker.upstream.is_current(self._outbox):
            self._worker.receive(data)
