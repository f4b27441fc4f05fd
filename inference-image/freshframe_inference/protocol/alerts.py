"""Alert rules as a worker is told of them, and the alerts that they raise."""

from datetime import datetime
from enum import StrEnum
from typing import Literal

from pydantic import Field

from freshframe_inference.protocol.base import Message, State
from freshframe_inference.protocol.results import FoundObject
from freshframe_inference.protocol.time_zones import time_zone

MAX_CLIP_BYTES = 6 * 2**20
EvidenceKind = Literal["picture", "clip"]
MEDIA_TYPES = {"picture": "image/jpeg", "clip": "video/mp4"}


class Trigger(StrEnum):
    OBJECT = "Object"
    CAMERA_DOWN = "CameraDown"
    CAMERA_COVERED = "CameraCovered"
    CAMERA_MOVED = "CameraMoved"


VIEW_CHECKS: tuple[Trigger, ...] = (Trigger.CAMERA_COVERED, Trigger.CAMERA_MOVED)


class Hours(Message):
    """Minutes on the wall clock. One that ends no later than it starts ends on the next day."""

    days: tuple[int, ...]
    """Those on which it starts. Monday is 0."""
    start_minute: int
    end_minute: int

    def include(self, moment: datetime) -> bool:
        day, minute = moment.weekday(), 60 * moment.hour + moment.minute
        if self.start_minute < self.end_minute:
            return day in self.days and self.start_minute <= minute < self.end_minute
        since_today = day in self.days and minute >= self.start_minute
        return since_today or ((day - 1) % 7 in self.days and minute < self.end_minute)


class RuleConfig(Message):
    name: str
    triggers: tuple[Trigger, ...] = (Trigger.OBJECT,)
    classes: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    quiet_seconds: float = 30
    time_zone: str = "UTC"
    hours: tuple[Hours, ...] = ()
    """With none, it is always on duty."""
    armed: bool = True
    notify: dict[str, str] = Field(default={})
    """The Secret of each destination, by its name."""
    evidence: tuple[EvidenceKind, ...] = ()

    def is_on_duty(self, unix_seconds: float) -> bool:
        if not self.hours:
            return True
        moment = datetime.fromtimestamp(unix_seconds, time_zone(self.time_zone))
        return any(hours.include(moment) for hours in self.hours)


class Alert(Message):
    """The start of an alert, or its end."""

    id: str
    """The same for both."""
    rule: str
    stream: str
    trigger: Trigger
    state: Literal["Started", "Ended"]
    time: str
    started_at: str
    message: str
    """What it is about, as plain text."""
    objects: tuple[FoundObject, ...] = ()
    """At the start, those that raised it. At the end, the first 50 that took part."""
    interrupted: bool | None = None
    """It was not seen to end: its stream stopped, or its rule was disarmed or removed."""

    @property
    def key(self) -> str:
        """Never used for another, and the same however often this one is sent."""
        return f"{self.id}-{self.state.lower()}"


class AlertPage(Message):
    """The answer to `GET /v1/alerts/page`."""

    alerts: tuple[Alert, ...]
    more: bool = False
    open: tuple[str, ...] | None = None
    """The ids of all that go on. None while the worker may lack some of an earlier one's."""
    evidence: tuple[tuple[str, EvidenceKind], ...] = ()
    """What it has of recent alerts, by their ids."""


class RuleReport(Message):
    armed: bool
    destinations: dict[str, State] = Field(default={})
