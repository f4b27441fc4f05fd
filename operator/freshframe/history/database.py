"""The SQLite file: its schema, and what is done when it cannot be used."""

import contextlib
import logging
import sqlite3
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from freshframe_inference.protocol import Fault

FILE_NAME = "history.sqlite"

# Events that no filter but time can tell apart share a category. A page reads the newest few of
# each matching category, so its cost does not grow with the history, however rare the match.
MIGRATIONS = (
    """
    CREATE TABLE categories (
        id INTEGER PRIMARY KEY, stream TEXT NOT NULL, type TEXT NOT NULL, class TEXT NOT NULL,
        zones TEXT NOT NULL, line TEXT NOT NULL, UNIQUE (stream, type, class, zones, line));
    CREATE TABLE events (
        position INTEGER PRIMARY KEY, category INTEGER NOT NULL, time INTEGER NOT NULL,
        id TEXT NOT NULL, object TEXT, body TEXT NOT NULL, UNIQUE (category, id));
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_category ON events (category, time);
    CREATE TABLE pictures (
        stream TEXT NOT NULL, object TEXT NOT NULL, version INTEGER NOT NULL,
        last_position INTEGER NOT NULL, jpeg BLOB NOT NULL, UNIQUE (stream, object));
    CREATE INDEX pictures_by_position ON pictures (last_position);
    CREATE TABLE cursors (
        stream TEXT PRIMARY KEY, id TEXT NOT NULL, series TEXT NOT NULL, sequence INTEGER NOT NULL)
    """,
    # A counter has a row for each quarter of an hour with a crossing, which holds its total so far.
    """
    CREATE TABLE counters (
        id INTEGER PRIMARY KEY, stream TEXT NOT NULL, line TEXT NOT NULL, direction TEXT NOT NULL,
        class TEXT NOT NULL, zones TEXT NOT NULL, UNIQUE (stream, line, direction, class, zones));
    CREATE TABLE counts (
        counter INTEGER NOT NULL, quarter INTEGER NOT NULL, total INTEGER NOT NULL,
        PRIMARY KEY (counter, quarter)) WITHOUT ROWID;
    CREATE TABLE counted (
        stream TEXT NOT NULL, series TEXT NOT NULL, sequence INTEGER NOT NULL,
        PRIMARY KEY (stream, series)) WITHOUT ROWID;
    CREATE TEMP TABLE crossings AS
        SELECT stream, line, json_extract(body, '$.direction') AS direction, class, zones,
            time / 900000 AS quarter, json_extract(body, '$.series') AS series,
            json_extract(body, '$.sequence') AS sequence
        FROM categories CROSS JOIN events ON categories.id = category
        WHERE type = 'LineCrossed' AND json_valid(body);
    INSERT OR IGNORE INTO counters (stream, line, direction, class, zones)
        SELECT stream, line, direction, class, zones FROM crossings;
    INSERT INTO counts
        SELECT id, quarter, sum(count(*)) OVER (PARTITION BY id ORDER BY quarter)
        FROM crossings JOIN counters USING (stream, line, direction, class, zones)
        GROUP BY id, quarter;
    INSERT OR IGNORE INTO counted
        SELECT stream, series, max(sequence) FROM crossings GROUP BY stream, series;
    DROP TABLE crossings;
    CREATE TABLE alerts (
        position INTEGER PRIMARY KEY, stream TEXT NOT NULL, id TEXT NOT NULL UNIQUE,
        rule TEXT NOT NULL, time INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX alerts_by_time ON alerts (time);
    CREATE INDEX alerts_by_stream ON alerts (stream, time);
    CREATE TABLE evidence (
        alert INTEGER NOT NULL, kind TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (alert, kind))
    """,
)
"""The schema's version, in `PRAGMA user_version`, is how many of these the file has had."""

_PRAGMAS = (
    "auto_vacuum = INCREMENTAL",
    "journal_mode = WAL",
    "synchronous = NORMAL",  # what a power cut loses is fetched again: its cursor goes too
    "journal_size_limit = 4194304",
    "temp_store = MEMORY",
)
_log = logging.getLogger(__name__)


class Database:
    """Opens the file when it is needed, so a fault that has passed needs no restart.

    With no folder, it makes a temporary one, which lasts until it is closed.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._scratch = contextlib.ExitStack()
        self.set_aside: list[Path] = []
        """The damaged files that this process has put out of the way."""
        self._connection: sqlite3.Connection | None = None

    @contextlib.contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[sqlite3.Connection]:
        """Every failure is a `Fault`: DiskFull, HistoryDamaged, HistoryTooNew or HistoryFailed."""
        try:
            with self._connection or self._open() as connection:
                connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                yield connection
        except (sqlite3.Error, OSError) as error:
            raise self._fault(error) from None

    @property
    def path(self) -> Path:
        if self._folder is None:
            made = tempfile.TemporaryDirectory(prefix="freshframe-history-")
            self._folder = Path(self._scratch.enter_context(made))
        return self._folder / FILE_NAME

    def close(self) -> None:
        self._disconnect()
        self._scratch.close()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        connection = sqlite3.connect(self.path, isolation_level=None)
        try:
            version = _version(connection)
            for pragma in _PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")
            if version < len(MIGRATIONS):
                _migrate(connection)
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _fault(self, error: Exception) -> Fault:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_FULL:
            return Fault("DiskFull", "the history's disk is full")
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            try:
                kept = self._put_aside()
            except OSError as refusal:
                error = refusal
            else:
                return Fault("HistoryDamaged", f"the history was damaged, and is kept as {kept}")
        place = f" in {self._folder}" if self._folder else ""
        return Fault("HistoryFailed", f"the history{place} cannot be used: {error}")

    def _put_aside(self) -> Path:
        """With its log, and before it is closed, which would write to it."""
        kept = self.path.with_name(f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}.sqlite")
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        self._disconnect()
        self.set_aside.append(kept)
        _log.error("the history was damaged: it is kept as %s, and a new one begins", kept)
        return kept


def _version(connection: sqlite3.Connection) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        message = f"the history has schema {version}, of a later release; upgrade, or move it away"
        raise Fault("HistoryTooNew", message)
    return version


def _migrate(connection: sqlite3.Connection) -> None:
    """All the way or not at all. Two runs may start on one folder at once."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for migration in MIGRATIONS[_version(connection) :]:
            for statement in migration.split(";"):
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
