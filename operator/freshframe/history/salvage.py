"""Copies what can still be read of a damaged file into a new one with the same schema."""

import contextlib
import sqlite3
from collections.abc import Iterator
from sqlite3 import Connection
from typing import Any

from freshframe.history import soundness

_ROWS_AT_ONCE = 100
_LAST_KEY = 2**63 - 1
_BY_WORTH = (
    *("clock", "marks", "counters", "counts", "counted", "series", "unclosed"),
    *("categories", "alerts", "events", "pictures", "evidence"),
)
"""In case the disk fills. Without the cursors, all that the workers hold is fetched again."""
_LEFT_OVER = (
    "events WHERE category NOT IN (SELECT id FROM categories)",
    "counts WHERE counter NOT IN (SELECT id FROM counters)",
    "evidence WHERE alert NOT IN (SELECT position FROM alerts)",
    "clock WHERE rowid < (SELECT max(rowid) FROM clock)",  # a new file comes with one
)
_Row = tuple[Any, ...]


def copy(damaged: Connection, new: Connection) -> None:
    damaged.text_factory = lambda text: text.decode(errors="replace")
    tables = soundness.tables(new)
    for table in (table for table in _BY_WORTH if table in tables):
        with contextlib.suppress(sqlite3.Error, UnicodeError):
            for rows in _batches(damaged, table):
                with new:
                    new.execute("BEGIN")
                    marks = ", ".join("?" * len(rows[0]))
                    new.executemany(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", rows)
    for useless in (*(soundness.garbled(new, table) for table in tables), *_LEFT_OVER):
        with contextlib.suppress(sqlite3.Error):
            new.execute(f"DELETE FROM {useless}")


def _batches(db: Connection, table: str) -> Iterator[list[_Row]]:
    """In the order of their keys, with a jump over each part that cannot be read."""
    if table in ("counted", "series", "unclosed"):  # small, and with no number for a key
        if whole := db.execute(f"SELECT * FROM {table}").fetchall():
            yield whole
        return
    key, seek = "rowid", "rowid >= :key ORDER BY rowid"
    if table == "counts":
        key = "(counter << 32) + quarter"
        seek = "(counter, quarter) >= (:key >> 32, :key & 0xFFFFFFFF) ORDER BY counter, quarter"

    def read(start: int, limit: int) -> list[_Row] | None:
        query = f"SELECT {key}, * FROM {table} WHERE {seek} LIMIT {limit}"
        try:
            rows = db.execute(query, {"key": start}).fetchall()
        except sqlite3.DatabaseError:
            return None
        return rows if all(isinstance(r[0], int) and r[0] >= start for r in rows) else None

    start = -(2**40) if table == "marks" else 0
    while start <= _LAST_KEY:
        rows = read(start, _ROWS_AT_ONCE) or read(start, 1)
        if rows:
            yield [row[1:] for row in rows]
            start = rows[-1][0] + 1
        elif rows is None:
            bad, step = start, 1
            while (good := start + step) <= _LAST_KEY and read(good, 1) is None:
                bad, step = good, 2 * step
            while good <= _LAST_KEY and good - bad > 1:
                middle = (bad + good) // 2
                bad, good = (middle, good) if read(middle, 1) is None else (bad, middle)
            start = good
        else:
            return
