"""One object's time in view, and the zones and lines that it meets. Time is an argument."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from freshframe_inference.imaging.geometry import grown, iou, share_inside, shared_area
from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import EventConfig, EventType, Point
from freshframe_inference.protocol.labels import VEHICLES
from freshframe_inference.watching.events.lines import clear_of, crossing

ABSENT_SECONDS, _STILL_ABSENT_SECONDS = 3.5, 21.0
"""Missing for longer than the tracker remembers a hidden object, it is outside every zone."""
_CONFIRM_SECONDS = 0.45
"""An object that is seen for less, and crosses no line, is taken for a false detection."""
_ZONE_ENTER_SECONDS, _ZONE_LEAVE_SECONDS = 0.25, 1.0
_PARKED_SECONDS, _PARKED_FROM_THE_START_SECONDS = 30.0, 3.0
_DEPARTURE_SECONDS = 10.0
"""Passing traffic can carry off a parked object's track, so its place is watched this long."""
_VANISHED_SECONDS = 45.0
"""One that vanishes where it stands may be found again by the next two surveys of the frame."""
_SUCCESSION_SECONDS, _REACH = 1.0, 0.5
"""How soon, and within what part of its own size, a lost object may get a new track."""
_SAME_PLACE_IOU, _UNMOVED_IOU, _PART_SHARE = 0.5, 0.75, 0.8


class Change(NamedTuple):
    """An event before it has an id and a time."""

    type: EventType
    details: dict[str, Any]


@dataclass(slots=True)
class Stay:
    """In one zone."""

    since: float
    announced: bool = False
    dwelled: bool = False
    outside_since: float | None = None


@dataclass(slots=True)
class Visit:
    id: str
    """Of its first track. It goes on under that id if the tracker loses it and starts another."""
    found: FoundObject
    first_box: tuple[int, int, int, int]
    first_at: float
    seen_at: float
    announced: bool = False
    missing_since: float | None = None
    ended_at: float | None = None
    """When the tracker gave it up."""
    still_since: float | None = None
    parked_at: tuple[int, int, int, int] | None = None
    departed_at: float | None = None
    """When its track moved off `parked_at`."""
    place_filled_at: float = 0
    """When the tracker last had anything at `parked_at`, since it lost or moved this one."""
    muted: bool = False
    """Never announced, since its track was carried off from an object that is still there."""
    picture: int = 0
    stays: dict[str, Stay] = field(default_factory=dict)
    sides: dict[str, Point] = field(default_factory=dict)
    """For each line, the last place at which its side was plain."""

    @property
    def confirmed(self) -> bool:
        return self.seen_at - self.first_at >= _CONFIRM_SECONDS

    @property
    def zones(self) -> list[str]:
        return [zone for zone, stay in self.stays.items() if stay.announced]

    def missing_seconds(self, now: float) -> float:
        return 0 if self.missing_since is None else now - self.missing_since

    def is_absent(self, now: float) -> bool:
        patience = _STILL_ABSENT_SECONDS if self.found.stationary else ABSENT_SECONDS
        return not self.parked_at and self.missing_seconds(now) >= patience

    def see(self, found: FoundObject, now: float) -> None:
        self.found, self.seen_at, self.missing_since, self.ended_at = found, now, None, None
        if self.parked_at and not self.is_parked_in(found.box):
            self.departed_at = now if self.departed_at is None else self.departed_at
        elif self.parked_at:
            was_away, self.departed_at = self.departed_at is not None, None
            if not was_away:  # a box that trembles on a zone's edge changes nothing
                return
        elif not found.stationary:
            self.still_since = None
        elif self.still_since is None:
            self.still_since = now
        elif self.announced and now - self.still_since >= self._seconds_to_park():
            self.parked_at = found.box
        zones = found.zones or ()
        for zone in zones:
            self.stays.setdefault(zone, Stay(now)).outside_since = None
        for zone, stay in list(self.stays.items()):
            if zone not in zones and not stay.announced:
                del self.stays[zone]
            elif zone not in zones and stay.outside_since is None:
                stay.outside_since = now

    def unpark(self) -> None:
        self.parked_at = self.departed_at = self.still_since = None

    def has_given_up_place(self, now: float) -> bool:
        if self.departed_at is not None:
            return now - max(self.departed_at, self.place_filled_at) >= _DEPARTURE_SECONDS
        ended_at = math.inf if self.ended_at is None else self.ended_at
        return now - max(ended_at, self.place_filled_at) >= _VANISHED_SECONDS

    def is_parked_in(self, box: tuple[int, int, int, int]) -> bool:
        return self.parked_at is not None and iou(box, self.parked_at) >= _SAME_PLACE_IOU

    def is_parked_where(self, later: "Visit") -> bool:
        """Whether `later` has only ever been seen in this one's place, as all or part of it."""
        place, alike = self.parked_at, later.found.label == self.found.label
        return place is not None and all(
            iou(box, place) >= _SAME_PLACE_IOU or (alike and share_inside(box, place) > _PART_SHARE)
            for box in (later.first_box, later.found.box)
        )

    def may_go_on_as(self, later: "Visit") -> bool:
        """Whether `later` began where this one stood still, or where and when it went missing."""
        if later.announced or later.muted or later.found.label != self.found.label:
            return False
        if self.parked_at and not self._arrived:  # it would hold back all the passing traffic
            return False
        since = self.missing_since
        just_gone = since is not None and abs(later.first_at - since) <= _SUCCESSION_SECONDS
        near = shared_area(grown(self.found.box, _REACH), later.first_box) > 0
        return near and (just_gone or bool(self.found.stationary))

    def crossings(self, config: EventConfig, size: tuple[int, int]) -> Iterator[Change]:
        if self.parked_at and self.departed_at is None:
            return
        for name, line in config.lines.items():
            if place := clear_of(line, self.found, size):
                before, self.sides[name] = self.sides.get(name), place
                if before and (direction := crossing(line, before, place)):
                    yield Change(EventType.LINE_CROSSED, {"line": name, "direction": direction})

    def zone_changes(self, config: EventConfig, now: float) -> Iterator[Change]:
        absent = self.is_absent(now)
        for zone, stay in [] if self.parked_at else list(self.stays.items()):
            outside = stay.outside_since
            if absent or (outside is not None and now - outside >= _ZONE_LEAVE_SECONDS):
                yield from self.leave(zone)
        for zone, stay in self.stays.items():
            seconds = self._seconds_in(stay)
            if not stay.announced and seconds >= _ZONE_ENTER_SECONDS:
                stay.announced = True
                yield Change(EventType.ZONE_ENTERED, {"zone": zone})
            dwells = seconds >= config.dwell_seconds.get(zone, math.inf)
            if dwells and stay.announced and not stay.dwelled:
                stay.dwelled = True
                yield Change(EventType.DWELLED, {"zone": zone, "seconds": seconds})

    def leave(self, zone: str) -> Iterator[Change]:
        if (stay := self.stays.pop(zone)).announced:
            yield Change(EventType.ZONE_LEFT, {"zone": zone, "seconds": self._seconds_in(stay)})

    def close(self) -> Iterator[Change]:
        if self.announced:
            for zone in self.zones:
                yield from self.leave(zone)
            seconds = round(max(self.seen_at - self.first_at, 0), 2)
            yield Change(EventType.OBJECT_LEFT, {"seconds": seconds})

    @property
    def _arrived(self) -> bool:
        return iou(self.first_box, self.found.box) < _UNMOVED_IOU

    def _seconds_to_park(self) -> float:
        """A person who was found late is not parked, or the next to stand there would go untold."""
        found_parked = self.found.label in VEHICLES and not self._arrived
        return _PARKED_FROM_THE_START_SECONDS if found_parked else _PARKED_SECONDS

    def _seconds_in(self, stay: Stay) -> float:
        until = self.seen_at if stay.outside_since is None else stay.outside_since
        return round(max(until - stay.since, 0), 2)
