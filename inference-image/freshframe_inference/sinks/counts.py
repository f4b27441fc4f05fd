"""How many objects a result holds, by class and by zone."""

from collections import Counter
from collections.abc import Iterable
from typing import Self

from freshframe_inference.protocol import FoundObject, Message, Result

Tally = Counter[tuple[str | None, str]]


def tally(result: Result) -> Tally:
    """Objects by (zone, class), where the zone None is the whole frame."""
    return Counter(
        (zone, found.label) for found in result.objects for zone in (None, *(found.zones or ()))
    )


class Count(Message):
    total: int
    classes: dict[str, int]

    @classmethod
    def among(cls, objects: Iterable[FoundObject]) -> "Count":
        classes = Counter(found.label for found in objects)
        return Count(total=classes.total(), classes=dict(sorted(classes.items())))


class Counts(Count):
    """Lists every zone, empty or not. Equal counts give equal JSON."""

    zones: dict[str, Count]

    @classmethod
    def of(cls, result: Result, zones: Iterable[str]) -> Self:
        by_zone = {
            zone: Count.among(found for found in result.objects if zone in (found.zones or ()))
            for zone in zones
        }
        return cls(**dict(Count.among(result.objects)), zones=by_zone)
