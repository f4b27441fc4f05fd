"""The counts that sinks send."""

import contextlib
from collections import Counter
from collections.abc import Iterable

from pydantic import ValidationError

from freshframe_inference.protocol import FoundObject, Result
from freshframe_inference.protocol.events import Count, Counts, LineTotals

WAYS = ("forward", "backward")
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


class RisingTotals:
    """Keeps lines' totals from falling below a broker's, which may be ahead of the history's."""

    def __init__(self) -> None:
        self._ahead: Counter[tuple[str, str | None, str]] = Counter()

    def over(self, retained: str, counts: Counts) -> Counts:
        if not counts.lines:
            return counts
        told: dict[str, LineTotals] = {}
        with contextlib.suppress(ValidationError):
            told = Counts.model_validate_json(retained).lines or {}
        lines = {}
        for line, own in counts.lines.items():
            raised = {}
            for way in WAYS:
                key, total = (line, own.since, way), getattr(own, way)
                if line in told and told[line].since == own.since:
                    self._ahead[key] = max(self._ahead[key], getattr(told[line], way) - total)
                raised[way] = total + self._ahead[key]
            lines[line] = own.model_copy(update=raised)
        return counts.model_copy(update={"lines": lines})
