"""AlertRule: when streams raise an alert, and who is told."""

from collections.abc import Sequence
from enum import StrEnum
from operator import attrgetter
from typing import Annotated, Literal

from pydantic import Field, StrictBool, field_validator

from freshframe.resources.base import (
    SET,
    Part,
    Reference,
    Resource,
    ShortName,
    Status,
    Text,
    distinct,
    keyed_by,
)
from freshframe.resources.stream import VideoStream
from freshframe.resources.units import DURATION_PATTERN, parse_duration
from freshframe_inference.protocol import BadInput, State
from freshframe_inference.protocol.alerts import EvidenceKind, Hours, RuleConfig, Trigger
from freshframe_inference.protocol.time_zones import time_zone

MAX_LISTED_STREAMS = 100
_CLOCK = r"([01][0-9]|2[0-3]):[0-5][0-9]"


class Day(StrEnum):
    MON = "Mon"
    TUE = "Tue"
    WED = "Wed"
    THU = "Thu"
    FRI = "Fri"
    SAT = "Sat"
    SUN = "Sun"


class Period(Part):
    days: Annotated[
        tuple[Day, ...], Field(min_length=1, max_length=7, json_schema_extra=SET), distinct()
    ] = tuple(Day)
    """The days on which it starts."""
    start: Annotated[str, Field(max_length=5, pattern=f"^{_CLOCK}$")] = "00:00"
    """A time such as "22:00", in quotes."""
    end: Annotated[str, Field(max_length=5, pattern=f"^({_CLOCK}|24:00)$")] = "24:00"
    """One that is no later than `start` is on the next day."""

    def hours(self) -> Hours:
        start, end = (60 * int(text[:2]) + int(text[3:]) for text in (self.start, self.end))
        days = tuple(map(list(Day).index, self.days))
        return Hours(days=days, start_minute=start, end_minute=end)


class Schedule(Part):
    time_zone: Annotated[str, Field(min_length=1, max_length=64)] = "UTC"
    """Of the periods, and of the time in a notification. A name such as Europe/Berlin."""
    periods: Annotated[tuple[Period, ...], Field(max_length=32)] = ()
    """When alerts may start. By default always."""


class Destination(Part):
    name: ShortName
    """Its name in the status."""
    secret_ref: Reference
    """A Secret whose key `url` is an Apprise URL."""


class AlertRuleSpec(Part):
    stream_selector: Annotated[dict[str, str], Field(max_length=32)] = Field({})
    """The labels that a stream must have. By default, every stream of the namespace."""
    triggers: Annotated[
        tuple[Trigger, ...],
        Field(min_length=1, max_length=len(Trigger), json_schema_extra=SET),
        distinct(),
    ] = (Trigger.OBJECT,)
    """What raises an alert."""
    classes: Annotated[
        tuple[Text, ...], Field(max_length=256, json_schema_extra=SET), distinct()
    ] = ()
    """The classes of object. By default all that the stream reports."""
    zones: Annotated[
        tuple[ShortName, ...], Field(max_length=32, json_schema_extra=SET), distinct()
    ] = ()
    """An object must be in one of these zones of its stream. By default it may be anywhere."""
    quiet_period: Annotated[str, Field(max_length=32, pattern=DURATION_PATTERN)] = "30s"
    """An alert ends after so long with no object that matches."""
    schedule: Schedule = Schedule()
    """The rule's hours."""
    armed: StrictBool = True
    """False raises no alerts, and ends those that go on."""
    notify: Annotated[
        tuple[Destination, ...],
        Field(max_length=8, json_schema_extra=keyed_by("name")),
        distinct(attrgetter("name")),
    ] = ()
    """Who is told when an alert starts."""
    picture: StrictBool = True
    """Take the whole frame, with the objects boxed."""
    clip: StrictBool = True
    """Take a clip, from 8 s before an object's alert to 8 s after."""

    @field_validator("quiet_period")
    @classmethod
    def _is_sensible(cls, text: str) -> str:
        if not 1 <= parse_duration(text) <= 24 * 3600:
            raise ValueError("must be from 1s to 24h")
        return text


class AlertRuleStatus(Status):
    matched: int | None = None
    """The number of streams to which it applies."""
    armed: int | None = None
    """The number of those on which it is in force, and armed."""
    streams: Annotated[tuple[str, ...], Field(max_length=MAX_LISTED_STREAMS)] = ()
    """The first 100 of their names."""


class AlertRule(Resource):
    """One alert for each visit, or for a camera that has failed."""

    kind: Literal["AlertRule"] = "AlertRule"
    spec: AlertRuleSpec = AlertRuleSpec()
    """What to alert on, and whom to tell."""
    status: AlertRuleStatus = AlertRuleStatus()
    """What it matches, and whether it delivers."""

    @property
    def namespace(self) -> str:
        return self.metadata.namespace or "default"

    @property
    def key(self) -> str:
        return f"{self.namespace}/{self.name}"

    def selects(self, stream: VideoStream) -> bool:
        labels = (stream.metadata.labels or {}).items()
        return stream.namespace == self.namespace and self.spec.stream_selector.items() <= labels

    def triggers_on(self, stream: VideoStream) -> tuple[Trigger, ...]:
        """Those that can ever fire there."""
        spec, own = self.spec, stream.spec
        possible = {Trigger.CAMERA_DOWN, *own.view_triggers}
        has_zone = not spec.zones or any(zone.name in spec.zones for zone in own.zones)
        has_class = not (spec.classes and own.classes) or set(spec.classes) & set(own.classes)
        if own.tracks_objects and has_zone and has_class:
            possible.add(Trigger.OBJECT)
        applies = self.selects(stream) and not self._time_zone_fault()
        return tuple(trigger for trigger in spec.triggers if applies and trigger in possible)

    def config(self, stream: VideoStream) -> RuleConfig | None:
        """As that stream's worker is told of it, if it applies."""
        if not (triggers := self.triggers_on(stream)):
            return None
        spec = self.spec
        takes_clips = spec.clip and Trigger.OBJECT in triggers
        wanted: dict[EvidenceKind, bool] = {"picture": spec.picture, "clip": takes_clips}
        return RuleConfig(
            name=self.name,
            triggers=triggers,
            classes=spec.classes,
            zones=spec.zones,
            quiet_seconds=parse_duration(spec.quiet_period),
            time_zone=spec.schedule.time_zone,
            hours=tuple(period.hours() for period in spec.schedule.periods),
            armed=spec.armed,
            notify={each.name: each.secret_ref.name for each in spec.notify},
            evidence=tuple(k for k, on in wanted.items() if on and stream.spec.event_pictures),
        )

    def fault(self, streams: Sequence[VideoStream]) -> State | None:
        """Why some of it can never fire on these. The rest of it still does."""

        def because(reason: str, message: str) -> State:
            return State(ok=False, reason=reason, message=message)

        if fault := self._time_zone_fault():
            return fault
        spec, selected = self.spec, [stream for stream in streams if self.selects(stream)]
        if not selected:
            return because("NoStreams", f"no stream in {self.namespace} matches its streamSelector")
        zones = sorted({zone.name for stream in selected for zone in stream.spec.zones})
        if unknown := [zone for zone in spec.zones if zone not in zones]:
            known = f"they have {', '.join(zones)}" if zones else "they have no zones"
            return because("UnknownZone", f"none of its streams has the zone {unknown[0]}; {known}")
        for label in spec.classes:
            if all(each.spec.classes and label not in each.spec.classes for each in selected):
                return because("UnknownClass", f"none of its streams has {label!r} in spec.classes")
        possible = {trigger for stream in selected for trigger in self.triggers_on(stream)}
        if unused := [trigger for trigger in spec.triggers if trigger not in possible]:
            needs = "mode Watch, with its zones and classes"
            needs = needs if unused[0] is Trigger.OBJECT else "it in spec.viewChecks"
            return because("NeverTriggered", f"{unused[0]} needs a stream that has {needs}")
        return None

    def _time_zone_fault(self) -> State | None:
        try:
            time_zone(self.spec.schedule.time_zone)
        except BadInput as fault:
            return fault.state
        return None
