"""Counts by zone and class that do not follow every flicker of the detections."""

from collections import Counter
from collections.abc import Iterable

from freshframe_inference.protocol.events import Count
from freshframe_inference.watching.events.visit import Visit
from freshframe_inference.watching.tunings import TUNED

_Key = tuple[str | None, str]
"""(zone, class), where the zone None is the whole frame."""


class SteadyCounts:
    """A count moves once the objects in sight have long been more, or long been fewer.

    To and from zero it moves with the events, so that occupancy never disagrees with them.
    """

    def __init__(self) -> None:
        self.values: dict[_Key, int] = {}
        self._differing: dict[_Key, tuple[bool, float]] = {}
        """Whether those in sight are more, and since when."""

    def update(self, visits: Iterable[Visit], now: float) -> bool:
        """Returns whether any count has changed."""
        in_sight: Counter[_Key] = Counter()
        for visit in visits:
            if visit.announced and not visit.is_absent(now):
                for zone in (None, *visit.zones):
                    in_sight[zone, visit.found.label] += visit.seen_at == now
        before, differing = self.values, self._differing
        self.values, self._differing = {}, {}
        for key, count in in_sight.items():
            seen = max(count, 1)
            value = before.get(key, seen)
            if seen != value:
                more, since = differing.get(key, (seen > value, now))
                since = since if more == (seen > value) else now
                if now - since >= TUNED.count_seconds[seen < value]:
                    value = seen
                else:
                    self._differing[key] = (seen > value, since)
            self.values[key] = value
        return self.values != before

    def of(self, zone: str | None) -> Count:
        classes = {label: n for (place, label), n in self.values.items() if place == zone}
        return Count(total=sum(classes.values()), classes=dict(sorted(classes.items())))
