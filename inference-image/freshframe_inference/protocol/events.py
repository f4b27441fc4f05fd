"""What happens to a stream's tracked objects, told once each, and the counts that follow."""

from enum import StrEnum

from pydantic import Field

from freshframe_inference.protocol.base import Message
from freshframe_inference.protocol.results import FoundObject

MAX_EVENTS = 2000
"""How many a worker holds for its readers, and for each sink."""

Point = tuple[float, float]
"""(x, y), in fractions of the upright frame."""


class EventType(StrEnum):
    OBJECT_ENTERED = "ObjectEntered"
    OBJECT_LEFT = "ObjectLeft"
    ZONE_ENTERED = "ZoneEntered"
    ZONE_LEFT = "ZoneLeft"
    DWELLED = "Dwelled"
    LINE_CROSSED = "LineCrossed"


class Direction(StrEnum):
    FORWARD = "Forward"
    """From left to right, across a line that is drawn from top to bottom."""
    BACKWARD = "Backward"


class EventConfig(Message):
    lines: dict[str, tuple[Point, Point]] = Field(default={})
    dwell_seconds: dict[str, float] = Field(default={})
    """By zone."""
    pictures: bool = True
    count_since: dict[str, str] = Field(default={}, exclude_if=lambda times: not times)
    """By line. When one changes, that line's totals start again."""


class Event(Message):
    id: str
    """Never used for another event, and the same however often this one is sent."""
    series: str
    """Changes when a stream starts afresh. No object of an earlier series is still open."""
    sequence: int
    """Counts a series' events from 1, through moves and restarts of the worker."""
    stream: str
    type: EventType
    time: str
    frame: int
    object: FoundObject
    """As it was last seen, with no mask."""
    zone: str | None = None
    line: str | None = None
    direction: Direction | None = None
    seconds: float | None = None
    """How long the object was in the zone, or for ObjectLeft in view."""
    picture: int | None = None
    """Present if the object has a picture. It rises each time that a better one is taken."""
    interrupted: bool | None = None
    """The object was not seen to leave: the stream stopped, or lost track of it in a restart."""
    position_seconds: float | None = None
    """From `freshframe analyze`: how far into the file its frame is."""


class EventPage(Message):
    """The answer to `GET /v1/events/page`."""

    events: tuple[Event, ...]
    more: bool = False


class Count(Message):
    total: int
    classes: dict[str, int]


class LineTotals(Message):
    forward: int = 0
    backward: int = 0
    since: str | None = None
    """The line's `countSince`."""


class Counts(Count):
    """Lists every zone and line, empty or not. Equal counts give equal JSON."""

    zones: dict[str, Count]
    lines: dict[str, LineTotals] | None = None
