"""Adds to the history, and holds it to its limits. Each function is part of one transaction."""

import json
from collections.abc import Sequence
from datetime import datetime
from sqlite3 import Connection

from freshframe.history import counts
from freshframe.history.queries import last_position
from freshframe.history.values import Cursor, HistorySettings, StoredPicture, milliseconds
from freshframe_inference.protocol.events import Event

_EXPIRED_AT_ONCE = 2000
_OVER_SIZE_AT_ONCE = 100
_EVENTS_AN_ALERT = 100
"""About as many take the room of one alert with its clip."""
_PRUNED = {
    "events": "position",
    "pictures": "last_position",
    "alerts": "position",
    "evidence": "alert",
}
_CATEGORY = "(stream, type, class, zones, line)"


def add(
    db: Connection,
    stream: str,
    events: Sequence[Event],
    pictures: Sequence[StoredPicture],
    now: float,
) -> None:
    """Repeats are dropped. The stream's cursor moves to the last of `events`."""
    position = max(last_position(db), round(now * 1e6))
    db.executemany(
        """INSERT INTO pictures VALUES (?, ?, ?, ?, ?) ON CONFLICT (stream, object) DO UPDATE
        SET version = excluded.version, jpeg = excluded.jpeg WHERE excluded.version > version""",
        [(stream, each.object_id, each.version, position, each.jpeg) for each in pictures],
    )
    for event in events:
        position += 1
        category, time = _category(db, stream, event), _time_ms(event, now)
        db.execute(
            "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?)",
            (position, category, time, event.id, event.object.id, event.to_json()),
        )
        if event.line and event.direction:
            counts.add(db, stream, event, time)
        db.execute(
            "UPDATE pictures SET last_position = ? WHERE stream = ? AND object = ?",
            (position, stream, event.object.id),
        )
    cursor = Cursor(events[-1].id, events[-1].series, events[-1].sequence)
    db.execute("REPLACE INTO cursors VALUES (?, ?, ?, ?)", (stream, *cursor))


def prune(db: Connection, settings: HistorySettings, now: float) -> bool:
    """Drops a few of the first stored, if too old or too many. False once nothing is left to do.

    Age counts from storing, so a worker with a wrong clock neither loses nor hoards its events.
    """
    if _pragma(db, "page_count") - _pragma(db, "freelist_count") > _most_pages(db, settings):
        before, count = 2**63 - 1, _OVER_SIZE_AT_ONCE
    else:
        before, count = round(max(now - settings.max_age_seconds, 0) * 1e6), _EXPIRED_AT_ONCE
    oldest = db.execute(
        "SELECT position, category FROM events WHERE position < ? ORDER BY position LIMIT ?",
        (before, count),
    ).fetchall()
    query = "SELECT position FROM alerts WHERE position < ? ORDER BY position LIMIT ?"
    alerts = db.execute(query, (before, count // _EVENTS_AN_ALERT)).fetchall()
    if not (oldest or alerts):
        return _shrink(db, settings)
    last = min(rows[-1][0] for rows in (oldest, alerts) if rows)
    for table, column in _PRUNED.items():
        db.execute(f"DELETE FROM {table} WHERE {column} <= ?", (last,))
    db.executemany(
        "DELETE FROM categories WHERE id = :id"
        " AND NOT EXISTS (SELECT 1 FROM events WHERE category = :id)",
        [{"id": category} for category in {category for _, category in oldest}],
    )
    return True


def _shrink(db: Connection, settings: HistorySettings) -> bool:
    """Free pages within the limit stay in the file, for the next events."""
    spare = min(
        _pragma(db, "page_count") - _most_pages(db, settings), _pragma(db, "freelist_count")
    )
    if spare <= 0:
        return False
    pages = _pragma(db, "page_count")
    for _ in range(min(spare, 1000)):
        db.execute("PRAGMA incremental_vacuum(1)").fetchall()
    return _pragma(db, "page_count") < pages


def _most_pages(db: Connection, settings: HistorySettings) -> int:
    return settings.max_bytes // _pragma(db, "page_size")


def _pragma(db: Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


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


def _time_ms(event: Event, now: float) -> int:
    try:
        return milliseconds(datetime.fromisoformat(event.time))
    except ValueError:
        return round(now * 1000)
