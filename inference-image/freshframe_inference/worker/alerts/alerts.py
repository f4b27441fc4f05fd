"""A stream's alerts, from its rules to the log and the sinks.

Like an event, an alert is published once the agent holds a copy, and the agent hands that to the
next worker. An alert of a worker that has no agent cannot wait for one.
"""

import asyncio
import itertools
import logging
from collections import deque
from collections.abc import Iterator, Sequence

from pydantic import Field, ValidationError

from freshframe_inference.link import messages
from freshframe_inference.process import clock
from freshframe_inference.protocol import Message, StreamConfig
from freshframe_inference.protocol.alerts import (
    Alert,
    AlertPage,
    EvidenceKind,
    RuleConfig,
    RuleReport,
    Trigger,
)
from freshframe_inference.protocol.events import MAX_EVENTS, EventType
from freshframe_inference.sinks import Sinks
from freshframe_inference.watching.events.alerts import Moment, Ongoing, Rules, Sighting, ended
from freshframe_inference.watching.events.visit import Change
from freshframe_inference.worker.alerts.camera import CameraTriggers
from freshframe_inference.worker.alerts.evidence import Evidence
from freshframe_inference.worker.host import Host
from freshframe_inference.worker.outbox.event_log import EventLog
from freshframe_inference.worker.outbox.events import Events
from freshframe_inference.worker.serving.results import timestamp
from freshframe_inference.worker.serving.server import Served
from freshframe_inference.worker.upstream import Upstream

_TICK_SECONDS = 1.0
_FINISH_SECONDS, _LEAVE_SECONDS = 3.0, 10.0
"""How long a handover waits for a delivery under way, and how long deliveries wait for it."""
_RECALLED_ALERTS = 2
_log = logging.getLogger(__name__)


class _Checkpoint(Message):
    ongoing: tuple[Ongoing, ...] = ()
    unpublished: int = 0
    """The newest so many are owed to every sink."""
    owed: dict[str, tuple[str, ...]] = Field(default={})
    """By sink, the keys of earlier ones."""
    armed: dict[str, tuple[bool, bool]] = Field(default={})


class Alerts:
    def __init__(
        self, host: Host, upstream: Upstream, sinks: Sinks, events: Events, evidence: Evidence
    ) -> None:
        self.log: EventLog[Alert] = EventLog(lambda alert: alert.key)
        self._host, self._upstream, self._sinks = host, upstream, sinks
        self._events, self._evidence = events, evidence
        numbers = itertools.count(1)
        self._rules = Rules(lambda: f"{host.boot_id}-a{next(numbers)}")
        self._camera = CameraTriggers(upstream)
        self._name = ""
        self._configs: dict[str, RuleConfig] = {}
        self._has_rules = asyncio.Event()
        self._series, self._sequence, self._agent_has = host.boot_id, 0, 0
        self._unpublished: deque[Alert] = deque(maxlen=MAX_EVENTS)
        self._unkept: deque[Alert] = deque(maxlen=MAX_EVENTS)
        """Those that were published with no agent to hold them."""
        self._saved = _Checkpoint()
        self._leaving_at: float | None = None
        self._has_linked = self._ended = False

    @property
    def evidence(self) -> tuple[EvidenceKind, ...]:
        """The kinds that some rule wants."""
        return tuple(sorted({kind for rule in self._configs.values() for kind in rule.evidence}))

    @property
    def revision(self) -> str | None:
        """Changes with the page."""
        if not (self._configs or self.log.events):
            return None
        counts = self.log.last_id, self._evidence.received, self._has_linked
        return "/".join(map(str, (self._host.boot_id, *counts)))

    @property
    def reports(self) -> dict[str, RuleReport]:
        return {
            name: RuleReport(
                armed=self._sinks.switches.is_armed(name),
                destinations=self._sinks.destinations_of(name),
            )
            for name in self._configs
        }

    def page(self, after: str | None, limit: int) -> AlertPage:
        found = self.log.after(after)
        ongoing = [each.start for each in self._rules.ongoing.values()] + [*self._unpublished]
        return AlertPage(
            alerts=tuple(found[:limit]),
            more=len(found) > limit,
            open=tuple(alert.id for alert in ongoing) if self._has_linked else None,
            evidence=tuple(self._evidence.recent),
        )

    def configure(self, stream: StreamConfig) -> None:
        self._name, self._configs = stream.name, {rule.name: rule for rule in stream.rules}
        if self._configs:
            self._has_rules.set()
        if not self.evidence:
            self._evidence.clear()

    async def run(self) -> None:
        """Quiet periods, hours and outages need no frame to pass. With no rule, it sleeps."""
        while await self._has_rules.wait():
            await asyncio.sleep(_TICK_SECONDS)
            now = clock.now()
            stays = self._leaving_at is not None and now > self._leaving_at + _LEAVE_SECONDS
            if stays and self._upstream.connected:
                self._stay()
            if self._leaving_at is None or self._upstream.connected:
                self._update(now)
                if self._checkpoint() != self._saved or self._unpublished:
                    self._save()
            if not (self._configs or self._rules.ongoing):
                self._has_rules.clear()

    def served(self, served: Served) -> None:
        if self._configs:
            self._update(served.captured_at, is_result=True)

    def hand_over(self) -> None:
        """What is under way is finished first, and the rest is left to the next worker."""
        now = clock.now()
        self._leaving_at = now if self._leaving_at is None else self._leaving_at
        if self._sinks.hold_alerts(True) and now < self._leaving_at + _FINISH_SECONDS:
            asyncio.get_running_loop().call_later(0.05, self.hand_over)
            return
        if self._configs:
            self._save()
        self._upstream.send(messages.Handover())

    def kept(self, receipt: messages.JournalKept) -> None:
        self._agent_has = min(receipt.sequence, self._sequence)
        self._unkept.clear()
        self._publish(self._agent_has)

    def resume(self, journal: messages.Journal) -> None:
        """An agent has linked, with its copy."""
        self._agent_has, self._has_linked, self._ended = 0, True, False
        self._evidence.forget_requests()
        if journal.worker not in ("", self._host.boot_id):
            try:
                self._inherit(journal)
            except ValidationError as error:
                cause = error.errors()[0]["msg"]
                _log.error("the agent's copy of the alerts cannot be read: %s", cause)
        self._stay()
        started = [alert for alert in self.log.events if alert.state == "Started"]
        for alert in started[-_RECALLED_ALERTS:]:
            self._request_evidence(alert, is_new=False)
        if self._sequence:
            self._has_rules.set()
            self._save()

    def end(self) -> None:
        """The stream stops, and no agent is left to carry its alerts to another worker."""
        self._ended = True
        self._stay()
        self._record(self._rules.interrupt(self._moment(clock.now())))
        self._publish(self._sequence)

    def go_on(self) -> None:
        """After `end`, the stream is resumed, and its camera has its time to open."""
        self._ended, self._camera = False, CameraTriggers(self._upstream)

    def _stay(self) -> None:
        self._leaving_at = None
        self._sinks.hold_alerts(False)

    def _update(self, at: float, is_result: bool = False) -> None:
        if self._ended:
            return
        armed = [
            rule for name, rule in self._configs.items() if self._sinks.switches.is_armed(name)
        ]
        camera, moment = self._camera.states(clock.now()), self._moment(at)
        # Objects stay open through an outage, but hold no alert.
        is_down = Trigger.CAMERA_DOWN in camera and not camera[Trigger.CAMERA_DOWN].ok
        changes = self._events.changes if is_result else ()
        sightings = [*self._sightings(changes)] if is_result or not is_down else []
        if alerts := self._rules.update(self._name, armed, sightings, camera, moment):
            for alert in alerts:
                if alert.state == "Started":
                    self._request_evidence(alert, is_new=True)
            self._record(alerts)
            self._save()

    def _sightings(self, changes: Sequence[Change]) -> Iterator[Sighting]:
        """Something fast may have come and gone in one result."""
        visits = self._events.visits
        entered = {c.visit.id: c.visit for c in changes if c.type is EventType.OBJECT_ENTERED}
        for visit in (entered | visits).values():
            if visit.announced:
                zones = visit.zones if visit.id in visits else visit.found.zones or ()
                yield Sighting(visit.found, zones, visit.id in entered)

    def _moment(self, at: float) -> Moment:
        unix_seconds = self._host.time_of_day(at)
        return Moment(clock.now(), unix_seconds, timestamp(unix_seconds))

    def _request_evidence(self, alert: Alert, is_new: bool) -> None:
        kinds = rule.evidence if (rule := self._configs.get(alert.rule)) else ()
        kinds = tuple(kind for kind in kinds if kind == "picture" or alert.objects)
        if alert.trigger is not Trigger.CAMERA_DOWN:
            self._evidence.request(alert, kinds, is_new)

    def _record(self, alerts: list[Alert]) -> None:
        self._sequence += len(alerts)
        self._unpublished += alerts

    def _checkpoint(self) -> _Checkpoint:
        return _Checkpoint(
            ongoing=tuple(Ongoing(o.start, dict(o.objects)) for o in self._rules.ongoing.values()),
            unpublished=len(self._unpublished),
            owed=self._sinks.alerts_owed,
            armed=self._sinks.switches.saved,
        )

    def _save(self) -> None:
        """Send the agent what it lacks. One of an earlier release keeps no copy."""
        self._saved = self._checkpoint()
        if not self._upstream.connected or self._upstream.version < 3:
            self._unkept += self._unpublished
            return self._publish(self._sequence)
        held = itertools.chain(reversed(self._unpublished), reversed(self.log.events))
        lacking = itertools.islice(held, min(self._sequence - self._agent_has, MAX_EVENTS))
        return self._upstream.send(
            messages.Journal(
                of_alerts=True,
                worker=self._host.boot_id,
                series=self._series,
                sequence=self._sequence,
                events=tuple(alert.to_json() for alert in lacking)[::-1],
                state=self._saved.to_json(),
            )
        )

    def _publish(self, through: int) -> None:
        count = len(self._unpublished) - (self._sequence - through)
        if alerts := [self._unpublished.popleft() for _ in range(count)]:
            self.log.extend(alerts)
            self._sinks.raise_alerts(alerts)

    def _inherit(self, journal: messages.Journal) -> None:
        """This worker's own alerts from before it had the agent come after the others'."""
        checkpoint = _Checkpoint.model_validate_json(journal.state)
        theirs = [Alert.model_validate_json(text) for text in journal.events]
        keys = {alert.key for alert in theirs}
        own = [alert for alert in self._unkept if alert.key not in keys]
        own_ongoing = [each for each in self._rules.ongoing.values() if each.start in own]
        self._series, self._agent_has = journal.series, journal.sequence
        self._sequence = journal.sequence + len(own)
        self._unpublished.clear()
        self._rules.restore([*own_ongoing, *checkpoint.ongoing])
        self.log.inherit([*theirs, *own])
        self._sinks.switches.restore(checkpoint.armed)
        self._sinks.hold_alerts(True)  # until their pictures have been asked for
        for_all = theirs[len(theirs) - checkpoint.unpublished :]
        self._sinks.resume_alerts(theirs, checkpoint.owed, for_all, own)
        doubles = [each for each in own_ongoing if each not in self._rules.ongoing.values()]
        self._record([ended(each, self._moment(clock.now()), True) for each in doubles])
