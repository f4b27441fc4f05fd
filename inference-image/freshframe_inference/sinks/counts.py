"""How many objects one result holds, by class and by zone."""

from collections import Counter
from collections.abc import Iterable

from freshframe_inference.protocol import FoundObject, Result
from freshframe_inference.protocol.events import Count, Counts

Tally = Counter[tuple[str | None, str]]


def tally(result: Result) -> Tally:
    """Objects by (zone, class), where the zone None is the whole frame."""
    return Counter(
        (zone, found.label) for found in result.objects for zone in (None, *(found.zones or ()))
    )


def counts_of(result: Result, zones: Iterable[str]) -> Counts:
    by_zone = {
        zone: _count(found for found in result.objects if zone in (found.zones or ()))
        for zone in zones
    }
    return Counts(**dict(_count(result.objects)), zones=by_zone)


def _count(objects: Iterable[FoundObject]) -> Count:
    classes = Counter(found.label for found in objects)
    return Count(total=classes.total(), classes=dict(sorted(classes.items())))
