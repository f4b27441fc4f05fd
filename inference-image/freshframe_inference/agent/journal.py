"""The agent's copy of its worker's events and their state, which it hands to the next worker."""

from collections import deque

from freshframe_inference.link.messages import Journal, JournalKept
from freshframe_inference.protocol.events import MAX_EVENTS


class JournalCopy:
    """It takes one worker's word at a time, so the stream's events can never fork."""

    def __init__(self, of_alerts: bool = False) -> None:
        self._last = Journal(of_alerts=of_alerts)
        self._events: deque[str] = deque(maxlen=MAX_EVENTS)
        self._worker = ""

    def hand_to(self, worker: str) -> Journal:
        self._worker = worker
        return self._last.model_copy(update={"events": tuple(self._events)})

    def keep(self, update: Journal) -> JournalKept | None:
        """Returns the receipt that the worker waits for, if it does."""
        if update.worker != self._worker:
            return None
        overlap = self._last.sequence - (update.sequence - len(update.events))
        if update.series != self._last.series or overlap < 0:
            self._events.clear()
        for _ in range(min(overlap, len(self._events))):
            self._events.pop()
        self._events.extend(update.events)
        self._last = update.model_copy(update={"events": ()})
        receipt = JournalKept(sequence=update.sequence, of_alerts=update.of_alerts)
        return receipt if update.events else None
