"""Line crossings, summed by the quarter of an hour, from which any time zone's hours are made.

Each row holds its counter's total so far, so a period of any length costs one look-up a counter.
"""

import json
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from enum import StrEnum
from sqlite3 import Connection
from typing import NamedTuple

from freshframe.history.queries import category_clause, time_range
from freshframe.history.values import Filter
from freshframe_inference.protocol.events import Event

PAGE_ROWS = 20_000
_QUARTER_MS = 900_000
_LAST_QUARTER = round(datetime(9999, 1, 1, tzinfo=UTC).timestamp()) // 900
_TOTAL_BEFORE = """coalesce((SELECT total FROM counts WHERE counter = id AND quarter < ?
    ORDER BY quarter DESC LIMIT 1), 0)"""
_NEXT_QUARTER = "min((SELECT min(quarter) FROM counts WHERE counter = id AND quarter >= ?))"
_KEY = "(stream, line, direction, class, zones)"


class Period(StrEnum):
    HOUR = "hour"
    DAY = "day"


class Key(NamedTuple):
    stream: str
    line: str
    direction: str
    label: str


class CountPage(NamedTuple):
    periods: list[tuple[datetime, Counter[Key]]]
    """Oldest first, each with its start. Those with no crossing are left out."""
    later: datetime | None
    """Where the next page starts, if there is one."""


def add(db: Connection, stream: str, event: Event, time_ms: int) -> None:
    """A crossing is counted once, even if it comes again after the history has dropped it."""
    is_new = db.execute(
        """INSERT INTO counted VALUES (?, ?, ?) ON CONFLICT (stream, series) DO UPDATE
        SET sequence = excluded.sequence WHERE excluded.sequence > sequence""",
        (stream, event.series, event.sequence),
    )
    if not is_new.rowcount:
        return
    zones = json.dumps(sorted(event.object.zones or ()))
    key = stream, event.line, event.direction, event.object.label, zones
    db.execute(f"INSERT OR IGNORE INTO counters {_KEY} VALUES (?, ?, ?, ?, ?)", key)
    (counter,) = db.execute(f"SELECT id FROM counters WHERE {_KEY} = (?,?,?,?,?)", key).fetchone()
    quarter = _bounded(time_ms // _QUARTER_MS)
    db.execute(
        f"INSERT OR IGNORE INTO counts SELECT id, ?, {_TOTAL_BEFORE} FROM counters WHERE id = ?",
        (quarter, quarter, counter),
    )
    db.execute(
        "UPDATE counts SET total = total + 1 WHERE counter = ? AND quarter >= ?", (counter, quarter)
    )


def totals(db: Connection, wanted: Filter) -> Counter[Key]:
    """Up to now, from the first whole quarter of an hour of those that are wanted."""
    counters, (first_ms, _) = _Counters(db, wanted), time_range(wanted)
    earlier = counters.before(-(-first_ms // _QUARTER_MS))
    return counters.between(earlier, counters.before(_LAST_QUARTER + 1))


def page(db: Connection, wanted: Filter, by: Period, zone: tzinfo) -> CountPage:
    """Every period that overlaps the wanted time, whole."""
    periods: list[tuple[datetime, Counter[Key]]] = []
    counters, rows = _Counters(db, wanted), 0
    first, last = (_bounded(time_ms // _QUARTER_MS) for time_ms in time_range(wanted))
    end = _period_of(first, by, zone)[0]
    earlier = counters.before(end)
    quarter = counters.next_quarter(end)
    while quarter is not None:
        start, end = _period_of(quarter, by, zone)
        if start > last:
            break
        if rows >= PAGE_ROWS:
            return CountPage(periods, _moment(start, zone))
        later = counters.before(end)
        if sums := counters.between(earlier, later):
            periods.append((_moment(start, zone), sums))
        earlier, rows = later, rows + len(sums)
        quarter = end if sums else counters.next_quarter(end)
    return CountPage(periods, None)


class _Counters:
    """Those that a filter admits."""

    def __init__(self, db: Connection, wanted: Filter) -> None:
        clause, self._values = category_clause(replace(wanted, types=()))
        self._db, self._source = db, f"FROM counters WHERE {clause} ORDER BY {_KEY[1:-1]}"
        rows = db.execute(f"SELECT stream, line, direction, class {self._source}", self._values)
        self._keys = [Key(*row) for row in rows]

    def before(self, quarter: int) -> list[int]:
        return self._ask(_TOTAL_BEFORE, quarter)

    def next_quarter(self, least: int) -> int | None:
        return self._ask(_NEXT_QUARTER, least)[0]

    def between(self, earlier: list[int], later: list[int]) -> Counter[Key]:
        sums: Counter[Key] = Counter()
        for key, before, after in zip(self._keys, earlier, later, strict=True):
            if after > before:
                sums[key] = sums.get(key, 0) + after - before
        return sums

    def _ask(self, column: str, quarter: int) -> list[int]:
        rows = self._db.execute(f"SELECT {column} {self._source}", [quarter, *self._values])
        return [value for (value,) in rows]


def _period_of(quarter: int, by: Period, zone: tzinfo) -> tuple[int, int]:
    """Its first quarter, and the first of the next. An hour that the clocks repeat is two."""
    moment = _moment(quarter, zone)
    if by is Period.HOUR:
        near = {each: _moment(each, zone) for each in range(quarter - 3, quarter + 4)}
        hour = moment.hour, moment.utcoffset()
        same = [each for each, at in near.items() if (at.hour, at.utcoffset()) == hour]
        return same[0], same[-1] + 1
    days = (moment.date() + timedelta(days) for days in (0, 1))
    start, end = (-(-round(datetime.combine(d, time(), zone).timestamp()) // 900) for d in days)
    return start, max(end, quarter + 1)


def _moment(quarter: int, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(900 * quarter, zone)


def _bounded(quarter: int) -> int:
    return min(max(quarter, 0), _LAST_QUARTER)
