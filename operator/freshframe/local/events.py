"""A run's events and alerts as they come from its workers: for their files, and for the history."""

import contextlib
from collections import defaultdict, deque
from collections.abc import Callable, Sequence

from freshframe.history import History, HistorySettings, alerts, queries
from freshframe.history.values import Cursor
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.alerts import Alert, AlertPage
from freshframe_inference.protocol.events import MAX_EVENTS, Event


class RecentEvents:
    def __init__(
        self,
        write: Callable[[bytes], None] | None,
        write_alert: Callable[[bytes], None] | None = None,
    ) -> None:
        self._write, self._write_alert = write, write_alert
        self._alerts: dict[str, dict[str, bytes]] = defaultdict(dict)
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

    def add_alert(self, key: str, line: bytes) -> None:
        """Repeats are dropped."""
        held, name = self._alerts[key], Alert.model_validate_json(line).key
        if name not in held:
            held[name] = line
            if len(held) > MAX_EVENTS:
                del held[next(iter(held))]
            if self._write_alert:
                self._write_alert(line)

    async def store_last(self, settings: HistorySettings) -> None:
        """A worker closes its open objects as it ends, when it can no longer be asked for them."""
        if settings.folder is None:
            return
        with contextlib.suppress(Fault):  # which the history has logged
            async with History(settings) as history:
                for key, lines in self._lines.items():
                    events = [Event.model_validate_json(line) for line in lines]
                    cursor = await history.read(queries.cursor, key)
                    if events := events[_stored([event.id for event in events], cursor) :]:
                        await history.add(key, events, [])
                for key, held in self._alerts.items():
                    cursor = await history.read(queries.cursor, alerts.cursor_key(key))
                    last = list(held.values())[_stored(list(held), cursor) :]
                    page = AlertPage(alerts=tuple(map(Alert.model_validate_json, last)), open=())
                    await history.add_alerts(key, page)


def _stored(ids: Sequence[str], cursor: Cursor | None) -> int:
    return ids.index(cursor.id) + 1 if cursor and cursor.id in ids else 0
