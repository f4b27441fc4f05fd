"""The events that one sink is still owed."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from freshframe_inference.protocol.events import MAX_EVENTS, Event, EventType

LOSS_SHOWN_SECONDS = 3600.0


class Progress(NamedTuple):
    """What the next worker must know of a sink."""

    sequence: int
    """No event up to this one is still owed."""
    lost: int = 0
    lost_at: float = 0
    """The time of day of the last loss."""


class EventQueue:
    """Filled by the event loop and drained by the sink's thread. When full it drops the oldest."""

    def __init__(self, types: tuple[EventType, ...], sequence: int) -> None:
        self.types = types
        self.lost, self._lost_at = 0, 0.0
        self._events: deque[Event] = deque()
        self._newest = sequence
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._events)

    @property
    def progress(self) -> Progress:
        first = self.first()
        return Progress(first.sequence - 1 if first else self._newest, self.lost, self._lost_at)

    @property
    def lost_lately(self) -> bool:
        return self.lost > 0 and time.time() - self._lost_at < LOSS_SHOWN_SECONDS

    def first(self) -> Event | None:
        with self._lock:
            return self._events[0] if self._events else None

    def done(self, event: Event, is_lost: bool = False) -> None:
        with self._lock:
            if self._events and self._events[0] is event:
                self._events.popleft()
                if is_lost:
                    self.lost, self._lost_at = self.lost + 1, time.time()

    def put(self, events: Sequence[Event]) -> None:
        with self._lock:
            self._events.extend(event for event in events if event.type in self.types)
            self._newest = events[-1].sequence if events else self._newest
            while self._events and self._events[0].sequence <= self._newest - MAX_EVENTS:
                self._events.popleft()
                self.lost, self._lost_at = self.lost + 1, time.time()

    def resume(self, events: Sequence[Event], progress: Progress) -> None:
        """Go on where an earlier worker was. `events` are all that it still held."""
        with self._lock:
            self._events.clear()
            self._newest, self.lost, self._lost_at = progress
            if events and (missing := events[0].sequence - 1 - progress.sequence) > 0:
                self.lost, self._lost_at = self.lost + missing, time.time()
        self.put([event for event in events if event.sequence > progress.sequence])
