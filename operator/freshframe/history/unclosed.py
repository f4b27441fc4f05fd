"""Objects that have had no `ObjectLeft`, and the events that close those whose worker cannot."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from freshframe_inference.protocol import Message
from freshframe_inference.protocol.events import Event, EventType


class Unclosed(Message):
    last: Event
    since: str
    zones: dict[str, str]
    """When it entered each that it has not left."""


def after(known: Unclosed | None, event: Event) -> Unclosed | None:
    if event.type is EventType.OBJECT_LEFT:
        return None
    zones = dict(known.zones) if known else {}
    if event.type is EventType.ZONE_ENTERED and event.zone:
        zones[event.zone] = event.time
    elif event.type is EventType.ZONE_LEFT:
        zones.pop(event.zone or "", None)
    return Unclosed(last=event, since=known.since if known else event.time, zones=zones)


def closings(objects: Iterable[Unclosed], sequence: int, time: str) -> Iterator[Event]:
    """They follow a series' last `sequence`, at its `time`. Ids are the same at every call."""
    for each in sorted(objects, key=lambda each: each.last.sequence):
        last = each.last
        for number, (zone, since) in enumerate([*each.zones.items(), (None, each.since)]):
            sequence += 1
            yield Event(
                id=f"{last.id}-c{number}",
                series=last.series,
                sequence=sequence,
                stream=last.stream,
                type=EventType.ZONE_LEFT if zone else EventType.OBJECT_LEFT,
                time=time,
                frame=last.frame,
                object=last.object,
                zone=zone,
                seconds=_seconds_between(since, time),
                picture=last.picture,
                interrupted=True,
            )


def _seconds_between(start: str, end: str) -> float:
    try:
        seconds = (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()
    except (ValueError, TypeError):
        return 0
    return round(max(seconds, 0), 2)
