"""Events and counts, as a function of the tracker's scenes, the zones and the lines.

An object enters when the tracker announces it, and leaves when the tracker lets it go.
"""

from collections.abc import Callable, Iterable, Mapping

from pydantic import Field

from freshframe_inference.protocol import Message, StreamConfig
from freshframe_inference.protocol.events import Counts, EventConfig, LineTotals
from freshframe_inference.watching.events.counts import SteadyCounts
from freshframe_inference.watching.events.visit import Change, Visit
from freshframe_inference.watching.tracker import Scene
from freshframe_inference.watching.tunings import TUNED


class SavedVisits(Message):
    """All that another worker needs to go on."""

    visits: dict[str, Visit] = Field(default={})
    """By the track's id. In release `96dab44` a visit's own could differ from that."""
    totals: dict[str, LineTotals] = Field(default={})
    counts: tuple[tuple[str | None, str, int], ...] = ()
    config: EventConfig = EventConfig()


class Visits:
    """`picture_of` gives the revision of an object's picture, or 0 if it has none."""

    def __init__(self, picture_of: Callable[[str], int]) -> None:
        self.open: dict[str, Visit] = {}
        self._picture_of = picture_of
        self._config = EventConfig()
        self._zones: tuple[str, ...] = ()
        self._size = (0, 0)
        self._vouched_for: frozenset[str] = frozenset()
        self._totals: dict[str, LineTotals] = {}
        self._steady = SteadyCounts()
        self.counts = self._counts()
        """The same object for as long as no count changes."""

    @property
    def saved(self) -> SavedVisits:
        counts = tuple((*key, value) for key, value in self._steady.values.items())
        return SavedVisits(
            visits=self.open, totals=self._totals, counts=counts, config=self._config
        )

    def restore(self, saved: SavedVisits) -> None:
        """Go on from another worker's state, under this one's zones and lines."""
        self.open = {visit.id: visit for visit in saved.visits.values()}
        known, config = self._totals, self._config
        self._totals, self._config = saved.totals, saved.config
        self._steady.values = {(zone, label): value for zone, label, value in saved.counts}
        self._redraw(config)
        self.count_from(known)

    def count_from(self, totals: Mapping[str, LineTotals]) -> None:
        """Raise each line's totals to at least these."""
        for line, own in self._totals.items():
            if (given := totals.get(line)) and given.since == own.since:
                forward, backward = (
                    max(own.forward, given.forward),
                    max(own.backward, given.backward),
                )
                self._totals[line] = LineTotals(forward=forward, backward=backward, since=own.since)
        self.counts = self._counts()

    def configure(self, stream: StreamConfig) -> None:
        self._zones = tuple(stream.interest.zones)
        self._redraw(stream.events)

    def update(self, scene: Scene, size: tuple[int, int], now: float) -> list[Change]:
        assert scene.announced is not None
        if all(self._size) and size != self._size:  # nothing crosses a line by the view's changing
            for visit in self.open.values():
                visit.sides, visit.path = {}, []
        self._size = size
        if not (self.open or scene.objects):
            return []
        for found in scene.objects:
            found = found.model_copy(update={"mask": None}) if found.mask else found
            assert found.id
            visit = self.open.setdefault(found.id, Visit(found.id, found, now, now))
            visit.see(found, now)
        changes: list[Change] = []
        for visit in list(self.open.values()):
            visit.picture = max(visit.picture, self._picture_of(visit.id))
            if visit.id in scene.announced:
                if visit.announced or not self._awaits_picture(visit, now):
                    changes += visit.changes(self._config, size, now)
            elif visit.announced or visit.id in self._vouched_for:
                changes += (
                    *visit.changes(self._config, size, now),
                    *self.open.pop(visit.id).close(),
                )
            elif visit.is_absent(now):
                del self.open[visit.id]
        self._vouched_for = scene.announced
        for change in changes:
            if line := change.details.get("line"):
                way, totals = change.details["direction"].lower(), self._totals[line]
                self._totals[line] = totals.model_copy(update={way: getattr(totals, way) + 1})
        if self._steady.update(self.open.values(), now) or changes:
            self.counts = self._counts()
        return changes

    def interrupt(self) -> list[Change]:
        """Close every visit."""
        changes = interruptions(self.open.values())
        self.open, self._steady = {}, SteadyCounts()
        self.counts = self._counts()
        return changes

    def _awaits_picture(self, visit: Visit, now: float) -> bool:
        lacks_picture = self._config.pictures and not visit.picture
        return lacks_picture and now - visit.first_at < TUNED.picture_wait_seconds

    def _redraw(self, config: EventConfig) -> None:
        """Nothing crosses a line by the line's moving, and a line keeps its totals by its name."""
        kept = {name for name, line in config.lines.items() if self._config.lines.get(name) == line}
        for visit in self.open.values():
            visit.sides = {name: side for name, side in visit.sides.items() if name in kept}
        self._config = config
        earlier = {(name, totals.since): totals for name, totals in self._totals.items()}
        self._totals = {
            name: earlier.get((name, since), LineTotals(since=since))
            for name in config.lines
            for since in [config.count_since.get(name)]
        }
        self.counts = self._counts()

    def _counts(self) -> Counts:
        return Counts(
            **dict(self._steady.of(None)),
            zones={zone: self._steady.of(zone) for zone in self._zones},
            lines=dict(self._totals) or None,
        )


def interruptions(visits: Iterable[Visit]) -> list[Change]:
    """Closes visits whose end nobody will see."""
    closing = (change for visit in visits for change in visit.close())
    return [each._replace(details=each.details | {"interrupted": True}) for each in closing]
