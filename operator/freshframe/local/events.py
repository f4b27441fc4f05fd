"""A run's events and alerts as they come from its workers: for their files, and for the history.

Whatever a worker leaves open, because it was killed or could not end in time, is closed here.
"""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from freshframe.history import History, HistorySettings, queries, unclosed
from freshframe.history.backlog import Backlog
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.alerts import Alert, AlertPage
from freshframe_inference.protocol.events import MAX_EVENTS, Event

_CHECKED_BYTES = 2**26
"""A larger history takes too long to check at the end of a run."""
_Write = Callable[[bytes], None]


@dataclass
class _Heard:
    """Of one stream."""

    last: Event | None = None
    sequences: dict[str, int] = field(default_factory=dict)
    """The last of each series."""
    objects: dict[str | None, unclosed.Unclosed] = field(default_factory=dict)
    alert_keys: dict[str, None] = field(default_factory=dict)
    ongoing: dict[tuple[str, str], Alert] = field(default_factory=dict)
    """By rule and trigger, of which each has one at a time."""


class RecentEvents:
    def __init__(self, write: _Write | None, write_alert: _Write | None = None) -> None:
        self.backlog = Backlog()
        self._write, self._write_alert = write, write_alert
        self._streams: defaultdict[str, _Heard] = defaultdict(_Heard)

    def add(self, key: str, line: bytes) -> None:
        """Repeats are dropped."""
        heard, event = self._streams[key], Event.model_validate_json(line)
        if event.series not in heard.sequences:
            self._close_objects(key)
        if event.sequence > heard.sequences.get(event.series, 0):
            heard.sequences[event.series] = event.sequence
            self._take(key, event)

    def add_alert(self, key: str, line: bytes) -> None:
        """Repeats are dropped."""
        heard, alert = self._streams[key], Alert.model_validate_json(line)
        if alert.key not in heard.alert_keys:
            earlier = heard.ongoing.get((alert.rule, alert.trigger))
            if earlier and earlier.id != alert.id and alert.state == "Started":
                self._end_alert(key, earlier)
            self._take_alert(key, alert)

    def close(self) -> None:
        """Once every worker has ended."""
        for key, heard in self._streams.items():
            self._close_objects(key)
            for alert in list(heard.ongoing.values()):
                self._end_alert(key, alert)

    async def store_last(self, settings: HistorySettings) -> str | None:
        """Stores what the workers said as they ended. Returns what the history lacks, if any."""
        self.close()
        if settings.folder is None:
            return None
        async with History(settings) as history:
            return await self.store_in(history)

    async def store_in(self, history: History) -> str | None:
        events, alerts = self.backlog.events, self.backlog.alerts
        with contextlib.suppress(Fault):  # which the history has logged
            for key in events.streams:
                await history.add(key, held := events.of(key), [])
                events.stored(key, held)
            for key in alerts.streams:
                await history.add_alerts(key, AlertPage(alerts=tuple(last := alerts.of(key))))
                alerts.stored(key, last)
            await history.close_abandoned()
            if await history.read(queries.size_bytes) <= _CHECKED_BYTES:
                await history.check()
        if not (events.unstored or alerts.unstored):
            return None
        lost = f"{events.unstored} events"
        lost += f" and {alerts.unstored} starts or ends of alerts" if alerts.unstored else ""
        cause = history.state.message or "it could not be written for too long"
        return f"the history in {history.settings.folder} lacks {lost}: {cause}"

    def _close_objects(self, key: str) -> None:
        heard = self._streams[key]
        if last := heard.last:
            for event in unclosed.closings(heard.objects.values(), last.sequence, last.time):
                heard.sequences[event.series] = event.sequence
                self._take(key, event)

    def _take(self, key: str, event: Event) -> None:
        heard, object_id = self._streams[key], event.object.id
        heard.last = event
        if still := unclosed.after(heard.objects.pop(object_id, None), event):
            heard.objects[object_id] = still
        self.backlog.events.put(key, event)
        if self._write:
            self._write(f"{event.to_json()}\n".encode())

    def _end_alert(self, key: str, start: Alert) -> None:
        last = self._streams[key].last
        time = max(start.time, last.time) if last else start.time
        ending = {"state": "Ended", "time": time, "interrupted": True}
        self._take_alert(key, start.model_copy(update=ending))

    def _take_alert(self, key: str, alert: Alert) -> None:
        heard, kind = self._streams[key], (alert.rule, alert.trigger)
        heard.alert_keys[alert.key] = None
        if len(heard.alert_keys) > 2 * MAX_EVENTS:
            del heard.alert_keys[next(iter(heard.alert_keys))]
        if alert.state == "Started":
            heard.ongoing[kind] = alert
        elif heard.ongoing.get(kind, alert).id == alert.id:
            heard.ongoing.pop(kind, None)
        self.backlog.alerts.put(key, alert)
        if self._write_alert:
            self._write_alert(f"{alert.to_json()}\n".encode())
