"""A stream's newest events or alerts, and the readers who follow them."""

import asyncio
import contextlib
import itertools
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from operator import attrgetter
from typing import Generic, TypeVar

from freshframe_inference.protocol.events import MAX_EVENTS

_T = TypeVar("_T")


class EventLog(Generic[_T]):
    def __init__(self, id_of: Callable[[_T], str] = attrgetter("id")) -> None:
        self.id_of = id_of
        self.events: deque[_T] = deque(maxlen=MAX_EVENTS)
        self.readers = 0
        self._inherited: str | None = None
        self._changed = asyncio.Event()
        self._closed = False

    @property
    def last_id(self) -> str | None:
        return self.id_of(self.events[-1]) if self.events else None

    def extend(self, events: Iterable[_T]) -> None:
        self.events.extend(events)
        self._wake()

    def inherit(self, events: Iterable[_T]) -> None:
        """Take those of the stream's earlier workers, in place of any that are held."""
        self.events.clear()
        self.extend(events)
        self._inherited = self.last_id

    def after(self, event_id: str | None) -> list[_T]:
        """Oldest first. An id that is not held may be older than all, so it gives all."""
        newer = itertools.takewhile(lambda e: self.id_of(e) != event_id, reversed(self.events))
        return [*newer][::-1]

    async def follow(self, after: str | None, idle_seconds: float) -> AsyncIterator[list[_T]]:
        """Batches of events, and an empty one when idle. With no id, only those still to come."""
        cursor = after or self.last_id
        self.readers += 1
        try:
            while True:
                changed, closed = self._changed, self._closed
                batch = self.after(cursor or self._inherited)
                cursor = self.id_of(batch[-1]) if batch else cursor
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
