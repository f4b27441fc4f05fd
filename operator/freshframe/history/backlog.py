"""What a local run has heard from its workers and has yet to store. It outlives their processes."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import MAX_EVENTS, Event

_T = TypeVar("_T", Event, Alert)


class Queues(Generic[_T]):
    """One for each stream. When one is full, it drops its oldest."""

    def __init__(self) -> None:
        self.on_put: Callable[[str], None] | None = None
        self._waiting: defaultdict[str, deque[_T]] = defaultdict(deque)
        self._dropped = 0

    @property
    def streams(self) -> list[str]:
        return list(self._waiting)

    @property
    def unstored(self) -> int:
        return self._dropped + sum(map(len, self._waiting.values()))

    def put(self, stream: str, item: _T) -> None:
        self._waiting[stream].append(item)
        if len(self._waiting[stream]) > MAX_EVENTS:
            self._waiting[stream].popleft()
            self._dropped += 1
        if self.on_put:
            self.on_put(stream)

    def of(self, stream: str) -> list[_T]:
        return list(self._waiting.get(stream, ()))

    def stored(self, stream: str, items: Sequence[_T]) -> None:
        """These came from `of`, and some may have been dropped since."""
        waiting = self._waiting[stream]
        for item in items:
            if waiting and waiting[0] is item:
                waiting.popleft()
            else:
                self._dropped -= 1
        if not waiting:
            del self._waiting[stream]


class Backlog:
    def __init__(self) -> None:
        self.events: Queues[Event] = Queues()
        self.alerts: Queues[Alert] = Queues()
