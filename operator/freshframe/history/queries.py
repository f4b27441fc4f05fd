"""Reads the history. Whatever comes from a user is bound as a value, never written into SQL."""

import json
import logging
from collections.abc import Iterable
from sqlite3 import Connection

from freshframe.history.values import Choices, Cursor, Filter, Mark, Page, StoredEvent

SCANNED_AT_ONCE = 500

_Values = list[str | int]
_log = logging.getLogger(__name__)


def page(db: Connection, wanted: Filter, before: Mark | None, limit: int) -> Page:
    of_category, values = category_clause(wanted)
    source, clauses = "events INDEXED BY events_by_time", []
    if values:
        source = "events INDEXED BY events_by_category"
        clauses.append(f"category IN (SELECT id FROM categories WHERE {of_category})")
    first_ms, last_ms = time_range(wanted)
    # One upper bound, or SQLite might seek to the looser of two and scan from there.
    clauses.append("time BETWEEN ? AND ?")
    values += [first_ms, min(last_ms, before.time_ms) if before else last_ms]
    if before:
        clauses.append("NOT (+time = ? AND +position >= ?)")
        values += before
    marks = db.execute(
        f"SELECT time, position FROM {source} WHERE {' AND '.join(clauses)}"
        " ORDER BY time DESC, position DESC LIMIT ?",
        [*values, limit + 1],
    ).fetchall()
    events = _read(db, (position for _, position in marks[:limit]))
    older = Mark(*marks[limit - 1]) if len(marks) > limit else None
    return Page(list(events.values()), older, last_position(db))


def stored_after(
    db: Connection, wanted: Filter, position: int
) -> tuple[dict[int, StoredEvent], int]:
    """Those that match among the next few, by position, and how far the search has come."""
    of_category, values = category_clause(wanted)
    rows = db.execute(
        f"SELECT position, {of_category} AND time BETWEEN ? AND ?"
        " FROM events CROSS JOIN categories ON categories.id = category"
        " WHERE position > ? ORDER BY position LIMIT ?",
        [*values, *time_range(wanted), position, SCANNED_AT_ONCE],
    ).fetchall()
    return _read(db, (at for at, matches in rows if matches)), rows[-1][0] if rows else position


def last_position(db: Connection) -> int:
    return int(db.execute("SELECT coalesce(max(position), 0) FROM events").fetchone()[0])


def choices(db: Connection, wanted: Filter) -> Choices:
    of_category, values = category_clause(wanted)

    def distinct(column: str) -> list[str]:
        query = f"SELECT DISTINCT {column} FROM categories WHERE {of_category} ORDER BY 1"
        return [value for (value,) in db.execute(query, values) if value]

    zones = sorted({zone for listed in distinct("zones") for zone in json.loads(listed)})
    return Choices(distinct("stream"), distinct("class"), zones, distinct("line"))


def cursor(db: Connection, stream: str) -> Cursor | None:
    row = db.execute("SELECT id, series, sequence FROM cursors WHERE stream = ?", [stream])
    return next((Cursor(*each) for each in row), None)


def picture(db: Connection, stream: str, object_id: str) -> bytes | None:
    query = "SELECT jpeg FROM pictures WHERE stream = ? AND object = ?"
    return next((jpeg for (jpeg,) in db.execute(query, [stream, object_id])), None)


def picture_versions(db: Connection, stream: str, object_ids: Iterable[str]) -> dict[str, int]:
    query = "SELECT object, version FROM pictures WHERE stream = ? AND object = ?"
    return dict(row for each in object_ids for row in db.execute(query, [stream, each]))


def size_bytes(db: Connection) -> int:
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(db.execute(query).fetchone()[0])


def category_clause(wanted: Filter) -> tuple[str, _Values]:
    clauses: list[str] = []
    values: _Values = []
    for clause, allowed in (
        ("stream IN ({})", wanted.streams),
        ("substr(stream, 1, instr(stream, '/') - 1) IN ({})", wanted.namespaces),
        ("class IN ({})", wanted.classes),
        ("EXISTS (SELECT 1 FROM json_each(zones) WHERE value IN ({}))", wanted.zones),
        ("line IN ({})", wanted.lines),
        ("categories.type IN ({})", wanted.types),
    ):
        if allowed:
            clauses.append(clause.format(", ".join("?" * len(allowed))))
            values += allowed
    return " AND ".join(clauses) or "1", values


def time_range(wanted: Filter) -> tuple[int, int]:
    """Both ends are included."""
    first_ms = -(2**62) if wanted.since_ms is None else wanted.since_ms
    return first_ms, 2**62 if wanted.until_ms is None else wanted.until_ms - 1


def _read(db: Connection, positions: Iterable[int]) -> dict[int, StoredEvent]:
    """In the order given. An event whose bytes have been damaged is left out."""
    query = """SELECT categories.stream, CAST(body AS BLOB), version
        FROM events CROSS JOIN categories ON categories.id = category
        LEFT JOIN pictures USING (stream, object)
        WHERE position = ?"""
    events = {}
    for position in positions:
        for stream, body, version in db.execute(query, [position]):
            namespace, _, name = stream.partition("/")
            ours = {"namespace": namespace, "stream": name, "picture": version}
            try:
                events[position] = StoredEvent.model_validate(json.loads(body) | ours)
            except (ValueError, TypeError):
                _log.warning("an event in the history is damaged", extra={"stream": stream})
    return events
