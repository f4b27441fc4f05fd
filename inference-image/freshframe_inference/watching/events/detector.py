"""Turns each result's tracked objects into events and counts. Pure: time is an argument."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from pydantic import Field

from freshframe_inference.imaging.geometry import Box, in_pixels
from freshframe_inference.protocol import FoundObject, Message, Polygon, Result, StreamConfig
from freshframe_inference.protocol.events import (
    MAX_EVENTS,
    Counts,
    Direction,
    EventConfig,
    EventType,
    LineTotals,
)
from freshframe_inference.watching.events.counts import SteadyCounts
from freshframe_inference.watching.events.visit import ABSENT_SECONDS, Change, Visit

_PICTURE_WAIT_SECONDS = 1.5
_HOLD_SECONDS = ABSENT_SECONDS + 1
"""The longest that a new track is held back in case it is an object that has been announced."""

TrackSource = Callable[[], Mapping[str, Box | None]]


class Happening(NamedTuple):
    visit: Visit
    change: Change


class DetectorState(Message):
    """All that another worker needs to go on."""

    visits: dict[str, Visit] = Field(default={})
    """By the id of the track that each now follows."""
    totals: dict[str, LineTotals] = Field(default={})
    counts: tuple[tuple[str | None, str, int], ...] = ()
    config: EventConfig = EventConfig()
    zones: dict[str, Polygon] = Field(default={})


class Detector:
    """`tracks` gives the place of all that the tracker knows, by id, and None for what it has lost.

    That includes what is too faint for results. `picture_of` gives a revision, or 0 for none.
    """

    def __init__(self, tracks: TrackSource, picture_of: Callable[[str], int]) -> None:
        self.visits: dict[str, Visit] = {}
        self._tracks, self._picture_of = tracks, picture_of
        self._config = EventConfig()
        self._zones: dict[str, Polygon] = {}
        self._totals: dict[str, LineTotals] = {}
        self._used_ids: deque[str] = deque(maxlen=MAX_EVENTS)
        """A link may begin with a track that this worker, or an earlier one, had already ended."""
        self._steady = SteadyCounts()
        self.counts = self._counts()
        """The same object for as long as no count changes."""

    @property
    def state(self) -> DetectorState:
        return DetectorState(
            visits=self.visits,
            totals=self._totals,
            counts=tuple((*key, value) for key, value in self._steady.values.items()),
            config=self._config,
            zones=self._zones,
        )

    def restore(self, state: DetectorState, announced: Iterable[str]) -> None:
        """Go on from another worker's state, under this one's zones and lines."""
        self._used_ids.extend([*announced, *(visit.id for visit in state.visits.values())])
        config, zones = self._config, self._zones
        self.visits, self._totals = state.visits, state.totals
        self._steady.values = {(zone, label): value for zone, label, value in state.counts}
        self._config, self._zones = state.config, state.zones
        self._redraw(config, zones)

    def configure(self, stream: StreamConfig) -> None:
        self._redraw(stream.events, stream.interest.zones)

    def update(self, result: Result, left: Iterable[FoundObject], now: float) -> list[Happening]:
        if not (self.visits or result.objects):
            return []
        self._follow(result, left, now)
        self._keep_parked((result.width, result.height), now)
        happenings = [
            Happening(visit, change)
            for visit in self.visits.values()
            for change in self._changes(visit, result, now)
        ]
        happenings += self._endings(now)
        if self._steady.update(self.visits.values(), now) or happenings:
            self.counts = self._counts()
        return happenings

    def interrupt(self) -> list[Happening]:
        """Close every visit."""
        happenings = interruptions(self.visits.values())
        self.visits, self._steady = {}, SteadyCounts()
        self.counts = self._counts()
        return happenings

    def _redraw(self, config: EventConfig, zones: dict[str, Polygon]) -> None:
        """Nothing crosses a line by the line's moving, and a line keeps its totals by its name."""
        kept = {name for name, line in config.lines.items() if self._config.lines.get(name) == line}
        for visit in self.visits.values():
            visit.sides = {name: side for name, side in visit.sides.items() if name in kept}
            if zones != self._zones:
                visit.unpark()
        self._config, self._zones = config, zones
        self._totals = {name: self._totals.get(name, LineTotals()) for name in config.lines}
        self.counts = self._counts()

    def _follow(self, result: Result, left: Iterable[FoundObject], now: float) -> None:
        seen = {found.id: found for found in result.objects if found.id}
        for track, found in seen.items():
            if found.mask:
                found = found.model_copy(update={"mask": None})
            if track not in self.visits:
                name = f"{track}-{result.frame}" if track in self._used_ids else track
                self.visits[track] = Visit(name, found, found.box, now, now)
            self.visits[track].see(found, now)
        ended = {found.id for found in left}
        for track, visit in self.visits.items():
            visit.picture = max(visit.picture, self._picture_of(visit.id))
            if track in seen or visit.ended_at is not None:
                continue
            if visit.missing_since is None:
                visit.missing_since = now
            absent = visit.missing_seconds(now) >= ABSENT_SECONDS
            if track in ended or (absent and track not in self._tracks()):
                visit.ended_at = now

    def _keep_parked(self, size: tuple[int, int], now: float) -> None:
        """A parked object that has lost its track goes on with a new one in its place."""
        for track, visit in list(self.visits.items()):
            if visit.parked_at is None or (visit.departed_at is None and visit.ended_at is None):
                continue
            for successor, later in self.visits.items():
                new = not (later.announced or later.muted) and later.missing_since is None
                if new and later.confirmed and visit.is_parked_where(later):
                    self.visits[track] = replace(later, muted=True)
                    self.visits[successor], visit.sides = visit, {}
                    visit.parked_at = later.found.box
                    visit.see(later.found, now)
                    break
            places = (in_pixels(box, size) for box in self._tracks().values() if box)
            if any(map(visit.is_parked_in, places)):
                visit.place_filled_at = now
            elif visit.has_given_up_place(now):
                visit.unpark()

    def _endings(self, now: float) -> Iterator[Happening]:
        for track, visit in list(self.visits.items()):
            if visit.ended_at is None or self.visits[track] is not visit:
                continue
            successors = (t for t, later in self.visits.items() if visit.may_go_on_as(later))
            if visit.announced and (successor := next(successors, None)):
                later, self.visits[successor] = self.visits[successor], self.visits.pop(track)
                visit.see(later.found, later.seen_at)
                visit.missing_since, visit.ended_at = later.missing_since, later.ended_at
            elif not visit.parked_at and (visit.announced or now - visit.first_at > _HOLD_SECONDS):
                del self.visits[track]
                yield from (Happening(visit, change) for change in visit.close())

    def _changes(self, visit: Visit, result: Result, now: float) -> Iterator[Change]:
        if visit.muted or (visit.sides and self._may_be_known(visit, now)):
            return
        crossings = [*visit.crossings(self._config, (result.width, result.height))]
        if not visit.announced:
            if not (crossings or self._is_due(visit, now)):
                return
            visit.announced = True
            self._used_ids.append(visit.id)
            yield Change(EventType.OBJECT_ENTERED, {})
        yield from visit.zone_changes(self._config, now)
        for crossing in crossings:
            line = crossing.details["line"]
            self._totals[line] = _plus_one(self._totals[line], crossing.details["direction"])
            yield crossing

    def _is_due(self, visit: Visit, now: float) -> bool:
        lacks_picture = self._config.pictures and not visit.picture
        waits = lacks_picture and now - visit.first_at < _PICTURE_WAIT_SECONDS
        return visit.confirmed and not waits and not self._may_be_known(visit, now)

    def _may_be_known(self, visit: Visit, now: float) -> bool:
        """Whether a new track may yet prove to be an object that has been announced."""
        new = now - visit.first_at <= _HOLD_SECONDS
        return not visit.announced and any(
            earlier.is_parked_where(visit) or (new and earlier.may_go_on_as(visit))
            for earlier in self.visits.values()
            if earlier.announced
        )

    def _counts(self) -> Counts:
        return Counts(
            **dict(self._steady.of(None)),
            zones={zone: self._steady.of(zone) for zone in self._zones},
            lines=self._totals or None,
        )


def interruptions(visits: Iterable[Visit]) -> list[Happening]:
    """Closes visits whose end nobody will see."""
    return [
        Happening(visit, Change(change.type, change.details | {"interrupted": True}))
        for visit in visits
        for change in visit.close()
    ]


def _plus_one(totals: LineTotals, direction: Direction) -> LineTotals:
    if direction is Direction.FORWARD:
        return LineTotals(forward=totals.forward + 1, backward=totals.backward)
    return LineTotals(forward=totals.forward, backward=totals.backward + 1)
