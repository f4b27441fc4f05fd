"""What goes into the history, what is asked of it, and what comes out."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from freshframe_inference.protocol.alerts import Alert
from freshframe_inference.protocol.events import Event

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class HistorySettings:
    folder: Path | None = None
    """With none, the history is a temporary file that ends with the process."""
    max_age_seconds: float = 14 * 24 * 3600
    max_bytes: int = 2**30


class StoredEvent(Event):
    """An event as its worker sent it. `picture` tells of the one that the history has."""

    namespace: str


class StoredAlert(Alert):
    """An alert as it is now. `time` is that of its start."""

    namespace: str
    ended_at: str | None = None
    picture: bool = False
    """Whether the history has one."""
    clip: bool = False


class Cursor(NamedTuple):
    """The last event that was taken from a stream's workers."""

    id: str
    series: str
    sequence: int


class StoredPicture(NamedTuple):
    object_id: str
    version: int
    jpeg: bytes


class Mark(NamedTuple):
    """An event's place on the timeline."""

    time_ms: int
    position: int
    """When it was stored, in microseconds since 1970, raised if need be to follow the last."""


@dataclass(frozen=True)
class Filter:
    """An event must match one value of each field that has any."""

    streams: tuple[str, ...] = ()
    """Each as NAMESPACE/NAME."""
    namespaces: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    since_ms: int | None = None
    until_ms: int | None = None
    """The first instant that is left out."""

    def admits_stream(self, key: str) -> bool:
        in_namespace = not self.namespaces or key.partition("/")[0] in self.namespaces
        return in_namespace and (not self.streams or key in self.streams)


class Page(NamedTuple):
    events: list[StoredEvent]
    """Newest first."""
    older: Mark | None
    """Where the next page starts, if there is one."""
    position: int
    """Of the last event that had been stored, whether it matches or not."""


class Choices(NamedTuple):
    """The values that some stored event has."""

    streams: list[str]
    classes: list[str]
    zones: list[str]
    lines: list[str]


def milliseconds(time: datetime) -> int:
    """Since 1970. A time with no zone is taken as UTC."""
    return (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1)
