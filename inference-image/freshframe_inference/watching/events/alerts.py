"""Alerts, as a function of the rules, the objects in view, the camera's state and the clock."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from freshframe_inference.imaging.geometry import Box, centre
from freshframe_inference.protocol import FoundObject, State
from freshframe_inference.protocol.alerts import Alert, RuleConfig, Trigger

STILL_SECONDS = 60.0
"""An object that has moved holds an alert for so long. A parked car must not hide a visitor."""
_NEW_SECONDS = 1.0
_MOST_OBJECTS = 50


class Sighting(NamedTuple):
    """An object that events have told of."""

    found: FoundObject
    zones: Sequence[str]
    entered: bool = False
    """Whether it has only now."""


class Moment(NamedTuple):
    now: float
    """On a steady clock."""
    unix_seconds: float
    timestamp: str


@dataclass(slots=True)
class Ongoing:
    start: Alert
    objects: dict[str, FoundObject] = field(default_factory=dict)


class Rules:
    """`new_id` gives each alert its id."""

    def __init__(self, new_id: Callable[[], str]) -> None:
        self.ongoing: dict[tuple[str, Trigger], Ongoing] = {}
        self._new_id = new_id
        self._matched_at: dict[str, float] = {}
        self._places: dict[str, tuple[Box, float]] = {}
        """By object: where it was when it last moved, and until when it counts as active."""

    def restore(self, ongoing: Iterable[Ongoing]) -> None:
        """Their quiet periods begin anew."""
        self.ongoing = {(each.start.rule, each.start.trigger): each for each in ongoing}
        self._matched_at, self._places = {}, {}

    def update(
        self,
        stream: str,
        armed: Sequence[RuleConfig],
        sightings: Sequence[Sighting],
        camera: Mapping[Trigger, State],
        at: Moment,
    ) -> list[Alert]:
        """`camera` leaves out what is not known, which neither starts an alert nor ends one."""
        wanted = {(rule.name, trigger): rule for rule in armed for trigger in rule.triggers}
        alerts = [self._end(key, at, True) for key in list(self.ongoing) if key not in wanted]
        active = list(self._active(sightings, at.now))
        for key, rule in wanted.items():
            trigger, matches = key[1], []
            if trigger is Trigger.OBJECT:
                matches = [each for each in active if _matches(rule, each)]
                holds = bool(matches) and rule.is_on_duty(at.unix_seconds)
                if holds or (key in self.ongoing and rule.name not in self._matched_at):
                    self._matched_at[rule.name] = at.now
                quiet_seconds = at.now - self._matched_at.get(rule.name, at.now)
                is_over = not holds and quiet_seconds >= rule.quiet_seconds
            elif state := camera.get(trigger):
                holds, is_over = not state.ok and rule.is_on_duty(at.unix_seconds), state.ok
            else:
                continue
            if holds and key not in self.ongoing:
                message = _describe(rule, matches) if matches else camera[trigger].message
                alerts.append(self._start(key, stream, message, matches, at))
            if holds:
                objects = self.ongoing[key].objects
                for each in matches[: _MOST_OBJECTS - len(objects)]:
                    objects.setdefault(each.found.id or "", each.found)
            elif is_over and key in self.ongoing:
                alerts.append(self._end(key, at, None))
        return alerts

    def interrupt(self, at: Moment) -> list[Alert]:
        return [self._end(key, at, True) for key in list(self.ongoing)]

    def _active(self, sightings: Sequence[Sighting], now: float) -> Iterator[Sighting]:
        """One that is unknown and not new is an earlier worker's, and may be part of its alert."""
        known, self._places = self._places, {}
        for each in sightings:
            name, box = each.found.id or "", each.found.box
            if name in known:
                place, until = known[name]
            elif any(name in ongoing.objects for ongoing in self.ongoing.values()):
                place, until = box, now + STILL_SECONDS
            else:
                place, until = box, now + _NEW_SECONDS if each.entered else -math.inf
            if _has_moved(place, box) or (now < until and not each.found.stationary):
                place, until = box, now + STILL_SECONDS
            self._places[name] = place, until
            if now < until:
                yield each

    def _start(
        self, key: tuple[str, Trigger], stream: str, message: str, by: list[Sighting], at: Moment
    ) -> Alert:
        alert = Alert(
            id=self._new_id(),
            rule=key[0],
            stream=stream,
            trigger=key[1],
            state="Started",
            time=at.timestamp,
            started_at=at.timestamp,
            message=message,
            objects=tuple(each.found for each in by[:_MOST_OBJECTS]),
        )
        self.ongoing[key] = Ongoing(alert)
        return alert

    def _end(self, key: tuple[str, Trigger], at: Moment, interrupted: bool | None) -> Alert:
        return ended(self.ongoing.pop(key), at, interrupted)


def ended(ongoing: Ongoing, at: Moment, interrupted: bool | None) -> Alert:
    end = {"state": "Ended", "time": at.timestamp, "interrupted": interrupted}
    return ongoing.start.model_copy(update=end | {"objects": tuple(ongoing.objects.values())})


def _matches(rule: RuleConfig, sighting: Sighting) -> bool:
    in_zone = not rule.zones or any(zone in rule.zones for zone in sighting.zones)
    return in_zone and (not rule.classes or sighting.found.label in rule.classes)


def _has_moved(before: Box, after: Box) -> bool:
    """By more than a box trembles, or shrinks when something passes in front."""
    (x0, y0), (x1, y1) = centre(before), centre(after)
    width, height = (max(box[i + 2] - box[i] for box in (before, after)) for i in (0, 1))
    return abs(x1 - x0) > width / 2 or abs(y1 - y0) > height / 2


def _describe(rule: RuleConfig, matches: Sequence[Sighting]) -> str:
    labels = Counter(each.found.label for each in matches)
    who = ", ".join(label if n == 1 else f"{label} ×{n}" for label, n in labels.most_common())
    zones = {z for each in matches for z in each.zones if z in rule.zones or not rule.zones}
    return f"{who} in {', '.join(sorted(zones))}" if zones else who
