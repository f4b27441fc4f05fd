"""Adds events to the history. Each function is part of one transaction."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from sqlite3 import Connection

from freshframe.history import counts, queries, unclosed
from freshframe.history.places import ALONE, Place
from freshframe.history.retention import next_position
from freshframe.history.values import StoredPicture, milliseconds
from freshframe_inference.protocol.events import Event

_CATEGORY = "(stream, type, class, zones, line)"
_LEAST_JUMP_MS = 60_000
_OF_STREAM = "category IN (SELECT id FROM categories WHERE stream = :stream)"


def add(
    db: Connection,
    stream: str,
    events: Sequence[Event],
    pictures: Sequence[StoredPicture],
    now: float,
    place: Place = ALONE,
) -> int:
    """Repeats are dropped, and the cursor moves to the last. Returns how many a gap has missed."""
    position, missed = next_position(db, now) - 1, 0
    db.executemany(
        """INSERT INTO pictures VALUES (?, ?, ?, ?, ?) ON CONFLICT (stream, object) DO UPDATE
        SET version = excluded.version, jpeg = excluded.jpeg WHERE excluded.version > version""",
        [(stream, each.object_id, each.version, position + 1, each.jpeg) for each in pictures],
    )
    is_known = queries.cursor(db, place.key(stream)) is not None
    for event in events:
        reached = _reached(db, stream, event.series)
        if reached is None:
            position = _close(db, position, now, place, stream)
        if reached or is_known:
            missed += max(event.sequence - (reached[0] if reached else 0) - 1, 0)
        if reached and event.sequence > reached[0]:
            time_ms = _time_ms(event.time, now)
            if time_ms < _time_ms(reached[1], now) - _LEAST_JUMP_MS:
                _undo_jump(db, stream, time_ms)
        _store(db, stream, event, position := position + 1, now, place)
    last = events[-1]
    cursor = place.key(stream), last.id, last.series, last.sequence
    db.execute("REPLACE INTO cursors VALUES (?, ?, ?, ?)", cursor)
    return missed


def close_abandoned(db: Connection, now: float, place: Place) -> None:
    """Closes every open object that is not another running writer's."""
    for (stream,) in db.execute("SELECT DISTINCT stream FROM unclosed").fetchall():
        _close(db, next_position(db, now) - 1, now, place, stream)


def _close(db: Connection, position: int, now: float, place: Place, stream: str) -> int:
    """Returns the last position that is taken."""
    by_series = defaultdict(list)
    rows = f"FROM unclosed WHERE stream = ? AND {place.clause}"
    for (body,) in db.execute(f"SELECT CAST(body AS BLOB) {rows}", [stream]).fetchall():
        if each := _parsed(body):
            by_series[each.last.series].append(each)
    db.execute(f"DELETE {rows}", [stream])
    for series, objects in by_series.items():
        last = max((each.last for each in objects), key=lambda event: event.sequence)
        reached = _reached(db, stream, series) or (last.sequence, last.time)
        for event in unclosed.closings(objects, *reached):
            _store(db, stream, event, position := position + 1, now, place)
    return position


def _store(
    db: Connection, stream: str, event: Event, position: int, now: float, place: Place
) -> None:
    category, time = _category(db, stream, event), _time_ms(event.time, now)
    key = stream, event.object.id
    is_new = db.execute(
        "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)",
        (position, category, time, event.id, event.object.id, event.to_json()),
    ).rowcount
    is_latest = db.execute(
        """INSERT INTO series VALUES (?, ?, ?, ?) ON CONFLICT (stream, series) DO UPDATE
        SET (sequence, time) = (excluded.sequence, excluded.time)
        WHERE excluded.sequence > sequence""",
        (stream, event.series, event.sequence, event.time),
    ).rowcount
    if is_new and event.line and event.direction:
        counts.add(db, stream, event, time)
    db.execute(
        "UPDATE pictures SET last_position = ? WHERE (stream, object) = (?, ?)", (position, *key)
    )
    if is_latest and event.object.id:
        where = "FROM unclosed WHERE (stream, object) = (?, ?)"
        known = db.execute(f"SELECT CAST(body AS BLOB) {where}", key).fetchone()
        if still := unclosed.after(known and _parsed(known[0]), event):
            row = *key, place.number, position, still.to_json()
            db.execute("REPLACE INTO unclosed VALUES (?, ?, ?, ?, ?)", row)
        else:
            db.execute(f"DELETE {where}", key)


def _undo_jump(db: Connection, stream: str, time_ms: int) -> None:
    """A clock that was far ahead has come back. What it dated is put before what follows.

    Events that span more than their lead are left: it is then likelier that the clock fell behind.
    """
    values = {"stream": stream, "now": time_ms}
    query = f"SELECT 1 FROM events WHERE {_OF_STREAM} AND time <= :now LIMIT 1"
    ahead = f"WHERE {_OF_STREAM} AND time > :now"
    first, last = db.execute(f"SELECT min(time), max(time) FROM events {ahead}", values).fetchone()
    if first and last - first < first - time_ms and db.execute(query, values).fetchone():
        db.execute(f"UPDATE events SET time = :now {ahead}", values)
        db.execute("UPDATE alerts SET time = :now WHERE stream = :stream AND time > :now", values)


def _reached(db: Connection, stream: str, series: str) -> tuple[int, str] | None:
    """The sequence and time of its last event."""
    query = "SELECT sequence, time FROM series WHERE (stream, series) = (?, ?)"
    return next(((sequence, time) for sequence, time in db.execute(query, (stream, series))), None)


def _parsed(body: bytes) -> unclosed.Unclosed | None:
    with contextlib.suppress(ValueError):
        return unclosed.Unclosed.model_validate_json(body)
    return None


def _category(db: Connection, stream: str, event: Event) -> int:
    """An event that names a zone is of that one. Any other is of those that its object is in."""
    zones = [event.zone] if event.zone else sorted(event.object.zones or ())
    values = (stream, event.type.value, event.object.label, json.dumps(zones), event.line or "")
    known = db.execute(f"SELECT id FROM categories WHERE {_CATEGORY} = (?, ?, ?, ?, ?)", values)
    if row := known.fetchone():
        return int(row[0])
    added = db.execute(f"INSERT INTO categories {_CATEGORY} VALUES (?, ?, ?, ?, ?)", values)
    assert added.lastrowid is not None
    return added.lastrowid


def _time_ms(time: str, now: float) -> int:
    try:
        return milliseconds(datetime.fromisoformat(time))
    except ValueError:
        return round(now * 1000)
