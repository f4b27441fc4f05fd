"""A run's events as they come from its workers: for `--events`, and for the history at the end."""

import contextlib
from collections import defaultdict, deque
from collections.abc import Callable

from freshframe.history import History, HistorySettings, queries
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.events import MAX_EVENTS, Event


class RecentEvents:
    def __init__(self, write: Callable[[bytes], None] | None) -> None:
        self._write = write
        self._lines: dict[str, deque[bytes]] = defaultdict(lambda: deque(maxlen=MAX_EVENTS))
        self._last_sequences: dict[tuple[str, str], int] = {}

    def add(self, key: str, line: bytes) -> None:
        """Repeats are dropped."""
        event = Event.model_validate_json(line)
        if event.sequence > self._last_sequences.get((key, event.series), 0):
            self._last_sequences[key, event.series] = event.sequence
            self._lines[key].append(line)
            if self._write:
                self._write(line)

    async def store_last(self, settings: HistorySettings) -> None:
        """A worker closes its open objects as it ends, when it can no longer be asked for them."""
        if settings.folder is None:
            return
        with contextlib.suppress(Fault):  # which the history has logged
            async with History(settings) as history:
                for key, lines in self._lines.items():
                    events = [Event.model_validate_json(line) for line in lines]
                    ids = [event.id for event in events]
                    cursor = await history.read(queries.cursor, key)
                    stored = ids.index(cursor.id) + 1 if cursor and cursor.id in ids else 0
                    if events[stored:]:
                        await history.add(key, events[stored:], [])
