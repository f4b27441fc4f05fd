"""Holds the history to its age and size. Each function is part of one transaction.

Age is the time for which the machine has been on since a row was stored. The time of day has no
part in it, so no wrong clock can delete anything.
"""

import functools
import math
import socket
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from freshframe.history.values import HistorySettings
from freshframe_inference.process.wall_clock import uptime_seconds

_MARKS = 1000
"""So many divide the longest age, which is kept to within one of them."""
_EXPIRED_AT_ONCE = 2000
_OVER_SIZE_AT_ONCE = 100
_EVENTS_AN_ALERT = 100
"""About as many take the room of one alert with its clip."""
_PRUNED = {
    "events": "position",
    "pictures": "last_position",
    "alerts": "position",
    "evidence": "alert",
    "marks": "position",
    "unclosed": "position",
}


class Uptime(NamedTuple):
    boot: str
    seconds: float


def uptime() -> Uptime:
    return Uptime(_boot(), uptime_seconds())


def next_position(db: Connection, now: float) -> int:
    """Events and alerts share one order of storing, whatever the clock does."""
    tables = ("events", "alerts", "marks")
    last = (db.execute(f"SELECT max(position) FROM {table}").fetchone()[0] or 0 for table in tables)
    return max(int(max(last)) + 1, round(now * 1e6))


def mark(db: Connection, settings: HistorySettings, now: Uptime) -> None:
    """Brings the history's own clock up to date, and notes how far storing has come by then."""
    seconds, boot, booted_seconds = db.execute("SELECT * FROM clock").fetchone()
    if boot == now.boot:
        seconds += max(now.seconds - booted_seconds, 0)
    db.execute("UPDATE clock SET (seconds, boot, uptime) = (?, ?, ?)", (seconds, *now))
    step = math.ceil(settings.max_age_seconds / _MARKS)
    position = next_position(db, 0) - 1
    if position and not db.execute("SELECT 1 FROM marks WHERE position = ?", [position]).fetchone():
        db.execute("REPLACE INTO marks VALUES (?, ?)", (math.ceil(seconds / step) * step, position))


def prune(db: Connection, settings: HistorySettings) -> bool:
    """Drops a few of the first stored, if too old or too many. False once nothing is left to do."""
    if _pragma(db, "page_count") - _pragma(db, "freelist_count") > _most_pages(db, settings):
        through, count = 2**63 - 1, _OVER_SIZE_AT_ONCE
    else:
        expired = db.execute(
            """SELECT position FROM marks WHERE seconds <= (SELECT seconds FROM clock) - ?
            ORDER BY seconds DESC LIMIT 1""",
            (settings.max_age_seconds,),
        )
        through, count = next(expired, (0,))[0], _EXPIRED_AT_ONCE
    oldest = db.execute(
        "SELECT position, category FROM events WHERE position <= ? ORDER BY position LIMIT ?",
        (through, count),
    ).fetchall()
    query = "SELECT position FROM alerts WHERE position <= ? ORDER BY position LIMIT ?"
    alerts = db.execute(query, (through, count // _EVENTS_AN_ALERT)).fetchall()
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


@functools.cache
def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()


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
