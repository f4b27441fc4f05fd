"""A stream's events, from the results in which they are found to the log and the sinks.

An event is published only once the agent holds a copy, with the state that follows from it. The
agent opens every link with that copy, so a worker that is moved or killed loses nothing that it
has published, and the next finds again whatever it had not.
"""

import itertools
import logging
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from pydantic import Field, ValidationError

from freshframe_inference.link import messages
from freshframe_inference.process import clock
from freshframe_inference.protocol import Message, Result, StreamConfig
from freshframe_inference.protocol.events import MAX_EVENTS, Counts, Event, EventType, LineTotals
from freshframe_inference.sinks import Sinks
from freshframe_inference.sinks.queue import Progress
from freshframe_inference.watching.events.visit import Change, Visit
from freshframe_inference.watching.events.visits import SavedVisits, Visits, interruptions
from freshframe_inference.watching.tracker import Tracker
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.outbox.event_log import EventLog
from freshframe_inference.worker.outbox.event_pictures import EventPictures
from freshframe_inference.worker.serving.results import timestamp
from freshframe_inference.worker.serving.server import Served
from freshframe_inference.worker.upstream import Upstream

_MOVING_SAVE_SECONDS, _STILL_SAVE_SECONDS = 1.0, 20.0
_log = logging.getLogger(__name__)


class _Checkpoint(Message):
    visits: SavedVisits = Field(alias="detector")
    sinks: dict[str, Progress]


class Events:
    def __init__(
        self,
        host: Host,
        upstream: Upstream,
        sinks: Sinks,
        pictures: EventPictures,
        tracker: Tracker,
    ) -> None:
        self.log: EventLog[Event] = EventLog()
        self.changes: Sequence[Change] = ()
        """Those of the last result."""
        self.counts: Counts | None = None
        """None unless objects are being tracked."""
        self._host = host
        self._boot_id = self._series = host.boot_id
        self._upstream, self._sinks, self._pictures = upstream, sinks, pictures
        self._tracker, self._visits = tracker, Visits(pictures.revision)
        self._stream: StreamConfig | None = None
        self._last: Result | None = None
        self._sequence = self._agent_has = 0
        self._unpublished: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._saved_progress: dict[str, Progress] = {}
        self._saved_at = 0.0
        self._moved = self._ended = self._is_tracking = False
        # Steady within this process, and comparable with the next worker's.
        self._clock_offset = host.time_of_day(0)

    @property
    def visits(self) -> dict[str, Visit]:
        return self._visits.open

    def configure(self, stream: StreamConfig) -> None:
        self._stream = stream
        self._visits.configure(stream)
        self._pictures.switch(stream.events.pictures)

    def count_from(self, totals: Mapping[str, LineTotals]) -> None:
        self._visits.count_from(totals)

    def served(self, served: Served) -> None:
        if self._ended:
            return
        result, now = served.result, served.captured_at + self._clock_offset
        self._moved |= self._last is None or result.objects != self._last.objects
        self._last, self._is_tracking = result, served.scene.announced is not None
        if self._is_tracking:
            changes = self._visits.update(served.scene, (result.width, result.height), now)
        else:
            changes = self._visits.interrupt() if self._visits.open else []
        self.changes = changes
        self._record(changes, result.captured_at, result.frame)
        patience = _MOVING_SAVE_SECONDS if self._moved else _STILL_SAVE_SECONDS
        stale = (self._visits.open or self._unpublished) and now - self._saved_at > patience
        if changes or stale or self._sinks.progress != self._saved_progress:
            self.save()
        self._publish_counts()

    def save(self) -> None:
        """Send the agent what it lacks. One of the last release keeps no copy."""
        self._saved_progress, self._moved = self._sinks.progress, False
        self._saved_at = clock.now() + self._clock_offset
        if self._upstream.version < 2:
            return self._publish(self._sequence)
        held = itertools.chain(reversed(self._unpublished), reversed(self.log.events))
        lacking = itertools.islice(held, min(self._sequence - self._agent_has, MAX_EVENTS))
        checkpoint = _Checkpoint(visits=self._visits.saved, sinks=self._saved_progress)
        return self._upstream.send(
            messages.Journal(
                worker=self._boot_id,
                series=self._series,
                sequence=self._sequence,
                events=tuple(event.to_json() for event in lacking)[::-1],
                state=checkpoint.model_dump_json(exclude_none=True),
            )
        )

    def kept(self, receipt: messages.JournalKept) -> None:
        self._agent_has = min(receipt.sequence, self._sequence)
        self._publish(self._agent_has)

    def resume(self, journal: messages.Journal) -> None:
        """An agent has linked, with its copy. Whichever side is further on is followed."""
        self._agent_has, self._ended = 0, False
        published = self._sequence - len(self._unpublished)
        same_series = journal.series == self._series
        try:
            if journal.worker == self._boot_id and same_series:
                self.kept(messages.JournalKept(sequence=journal.sequence))
            elif journal.series and (
                journal.sequence >= published if same_series else not published
            ):
                self._inherit(journal)
            elif journal.series and not same_series:
                visits = _Checkpoint.model_validate_json(journal.state).visits.visits
                self._record_now(interruptions(visits.values()))
        except ValidationError as error:
            _log.error(
                "the agent's copy of the events cannot be read: %s", error.errors()[0]["msg"]
            )
        if self._sequence:
            self.save()

    def end(self) -> None:
        """The stream stops, and no agent is left to carry its objects to another worker."""
        self._ended = True
        self._tracker.forget()  # an agent may link even now
        self._record_now(self._visits.interrupt())
        self._publish(self._sequence)

    def go_on(self) -> None:
        """After `end`, the stream is resumed."""
        self._ended = False

    def _inherit(self, journal: messages.Journal) -> None:
        checkpoint = _Checkpoint.model_validate_json(journal.state)
        events = [Event.model_validate_json(text) for text in journal.events]
        self._series, self._sequence = journal.series, journal.sequence
        self._agent_has = journal.sequence
        self._unpublished.clear()
        self._visits.restore(checkpoint.visits)
        self._tracker.inherit(
            {track: each.id for track, each in checkpoint.visits.visits.items() if each.announced},
            (event.object.id or "" for event in events if event.type is EventType.OBJECT_LEFT),
        )
        self.log.inherit(events)
        owed = [*self._sinks.pictures_owed(events, checkpoint.sinks)]
        self._pictures.recall([*owed, *(visit.id for visit in self._visits.open.values())])
        self._sinks.resume(events, checkpoint.sinks)

    def _record_now(self, changes: Iterable[Change]) -> None:
        time_of_day = timestamp(self._host.time_of_day(clock.now()))
        self._record(changes, time_of_day, self._last.frame if self._last else 0)

    def _record(self, changes: Iterable[Change], time_of_day: str, frame: int) -> None:
        for visit, kind, details in changes:
            assert self._stream
            self._sequence += 1
            event = Event(
                id=f"{self._boot_id}-e{self._sequence}",
                series=self._series,
                sequence=self._sequence,
                stream=self._stream.name,
                type=kind,
                time=time_of_day,
                frame=frame,
                object=visit.found.model_copy(update={"id": visit.id}),
                picture=(self._stream.events.pictures and visit.picture) or None,
                **details,
            )
            self._unpublished.append(event)

    def _publish(self, through: int) -> None:
        events = []
        while self._unpublished and self._unpublished[0].sequence <= through:
            events.append(self._unpublished.popleft())
        self._publish_counts()
        if events:
            self.log.extend(events)
            self._sinks.announce(events)

    def _publish_counts(self) -> None:
        counts = self._visits.counts if self._is_tracking else None
        if counts is not self.counts and not self._unpublished:
            self.counts = counts
            self._sinks.count(counts)
