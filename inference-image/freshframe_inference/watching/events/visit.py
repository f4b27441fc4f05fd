"""The zones and lines that one tracked object meets. Time is an argument."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from freshframe_inference.imaging.geometry import Box, centre, moved
from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import EventConfig, EventType, Point
from freshframe_inference.watching.events.lines import clear_of, crossing
from freshframe_inference.watching.tunings import TUNED

_LONGEST_PATH = 100


class Change(NamedTuple):
    """An event before it has an id and a time."""

    visit: "Visit"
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
    found: FoundObject
    first_at: float
    seen_at: float
    announced: bool = False
    picture: int = 0
    stays: dict[str, Stay] = field(default_factory=dict)
    sides: dict[str, Point] = field(default_factory=dict)
    """For each line, the last place at which its side was plain."""
    path: list[Box] = field(default_factory=list)
    """Its places, in pixels, that have yet to be held against the lines."""

    @property
    def zones(self) -> list[str]:
        return [zone for zone, stay in self.stays.items() if stay.announced]

    def is_absent(self, now: float) -> bool:
        """Whether it has been out of results for longer than a hidden object can be."""
        return now - self.seen_at > TUNED.lost_seconds + TUNED.zone_leave_seconds / 2

    def see(self, found: FoundObject, now: float) -> None:
        """What stands still stays where it is, however its box trembles on an edge."""
        if not (found.stationary and self.found.stationary and self.sides):
            self.path.append(found.box)
        if len(self.path) > _LONGEST_PATH:
            del self.path[1::2]
        self.found, self.seen_at = found, now
        zones = found.zones or ()
        for zone in zones:
            self.stays.setdefault(zone, Stay(now)).outside_since = None
        for zone, stay in list(self.stays.items()):
            if zone not in zones and not stay.announced:
                del self.stays[zone]
            elif zone not in zones and stay.outside_since is None:
                stay.outside_since = now

    def changes(self, config: EventConfig, size: tuple[int, int], now: float) -> Iterator[Change]:
        """All that has become certain. The first call announces it."""
        if not self.announced:
            self.announced = True
            self._trace_back()
            yield Change(self, EventType.OBJECT_ENTERED, {})
        for zone, stay in list(self.stays.items()):
            outside_seconds = 0 if stay.outside_since is None else now - stay.outside_since
            if self.is_absent(now) or outside_seconds >= TUNED.zone_leave_seconds:
                yield from self._leave(zone)
        for zone, stay in self.stays.items():
            seconds = self._seconds_in(stay)
            if not stay.announced and seconds >= TUNED.zone_enter_seconds:
                stay.announced = True
                yield Change(self, EventType.ZONE_ENTERED, {"zone": zone})
            dwells = seconds >= config.dwell_seconds.get(zone, math.inf)
            if dwells and stay.announced and not stay.dwelled:
                stay.dwelled = True
                yield Change(self, EventType.DWELLED, {"zone": zone, "seconds": seconds})
        path, self.path = self.path, []
        for box, (name, line) in itertools.product(path, config.lines.items()):
            if place := clear_of(line, box, size):
                before, self.sides[name] = self.sides.get(name), place
                if before and (way := crossing(line, before, place)):
                    yield Change(self, EventType.LINE_CROSSED, {"line": name, "direction": way})

    def close(self) -> Iterator[Change]:
        if self.announced:
            for zone in self.zones:
                yield from self._leave(zone)
            seconds = round(max(self.seen_at - self.first_at, 0), 2)
            yield Change(self, EventType.OBJECT_LEFT, {"seconds": seconds})

    def _trace_back(self) -> None:
        """Something fast may have crossed a line near the picture's edge before it was found."""
        if self.path and self.seen_at > self.first_at:
            (x0, y0), (x1, y1) = centre(self.path[0]), centre(self.path[-1])
            part = TUNED.unnoticed_seconds / (self.seen_at - self.first_at)
            self.path.insert(0, moved(self.path[0], part * (x0 - x1), part * (y0 - y1)))

    def _leave(self, zone: str) -> Iterator[Change]:
        if (stay := self.stays.pop(zone)).announced:
            yield Change(
                self, EventType.ZONE_LEFT, {"zone": zone, "seconds": self._seconds_in(stay)}
            )

    def _seconds_in(self, stay: Stay) -> float:
        until = self.seen_at if stay.outside_since is None else stay.outside_since
        return round(max(until - stay.since, 0), 2)
