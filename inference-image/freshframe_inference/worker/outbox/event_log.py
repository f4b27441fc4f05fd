"""A stream's newest events, and the readers who follow them."""

import asyncio
import contextlib
import itertools
from collections import deque
from collections.abc import AsyncIterator, Iterable

from freshframe_inference.protocol.events import MAX_EVENTS, Event


class EventLog:
    def __init__(self) -> None:
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.readers = 0
        self._inherited: str | None = None
        self._changed = asyncio.Event()
        self._closed = False

    @property
    def last_id(self) -> str | None:
        return self.events[-1].id if self.events else None

    def extend(self, events: Iterable[Event]) -> None:
        self.events.extend(events)
        self._wake()

    def inherit(self, events: Iterable[Event]) -> None:
        """Take those of the stream's earlier workers, in place of any that are held."""
        self.events.clear()
        self.extend(events)
        self._inherited = self.last_id

    def after(self, event_id: str | None) -> list[Event]:
        """Oldest first. An id that is not held may be older than all, so it gives all."""
        return [*itertools.takewhile(lambda e: e.id != event_id, reversed(self.events))][::-1]

    async def follow(self, after: str | None, idle_seconds: float) -> AsyncIterator[list[Event]]:
        """Batches of events, and an empty one when idle. With no id, only those still to come."""
        cursor = after or self.last_id
        self.readers += 1
        try:
            while True:
                changed, closed = self._changed, self._closed
                batch = self.after(cursor or self._inherited)
                cursor = batch[-1].id if batch else cursor
                yield batch
                if closed:
                    return
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), idle_seconds)
        finally:
            self.readers -= 1

    def close(self) -> None:
        self._closed = True
        self._wake()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
