"""The history's tables, as the steps that make them."""

from sqlite3 import Connection

from freshframe_inference.protocol import Fault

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
    # A mark says that all up to its position had been stored by then, on the history's own clock.
    """
    CREATE TABLE clock (seconds REAL NOT NULL, boot TEXT NOT NULL, uptime REAL NOT NULL);
    INSERT INTO clock VALUES (0, '', 0);
    CREATE TABLE marks (seconds INTEGER PRIMARY KEY, position INTEGER NOT NULL);
    CREATE INDEX marks_by_position ON marks (position);
    INSERT OR REPLACE INTO marks
        SELECT (max(position) - (SELECT max(position) FROM events)) / 1000000, max(position)
        FROM events GROUP BY position / 600000000;
    CREATE TABLE series (
        stream TEXT NOT NULL, series TEXT NOT NULL, sequence INTEGER NOT NULL, time TEXT NOT NULL,
        PRIMARY KEY (stream, series)) WITHOUT ROWID;
    INSERT INTO series SELECT stream, series, sequence, '' FROM cursors WHERE series != '';
    CREATE TABLE unclosed (
        stream TEXT NOT NULL, object TEXT NOT NULL, place INTEGER NOT NULL,
        position INTEGER NOT NULL, body TEXT NOT NULL, PRIMARY KEY (stream, object)) WITHOUT ROWID;
    ALTER TABLE alerts ADD COLUMN place INTEGER NOT NULL DEFAULT 0
    """,
)
"""The schema's version, in `PRAGMA user_version`, is how many of these the file has had."""


def version(db: Connection) -> int:
    number: int = db.execute("PRAGMA user_version").fetchone()[0]
    if number > len(MIGRATIONS):
        message = f"the history has schema {number}, of a later release; upgrade, or move it away"
        raise Fault("HistoryTooNew", message)
    return number


def migrate(db: Connection, to: int | None = None) -> None:
    """All the way or not at all. Two runs may start on one folder at once."""
    to = len(MIGRATIONS) if to is None else to
    if version(db) < to:
        with db:
            db.execute("BEGIN IMMEDIATE")
            for statement in _statements(version(db), to):
                db.execute(statement)
            db.execute(f"PRAGMA user_version = {to}")


def migrate_in_memory(db: Connection) -> None:
    """For a reader, which leaves the file as it is. It needs only the counts."""
    for statement in _statements(version(db), 2):
        db.execute(statement.replace("CREATE TABLE", "CREATE TEMP TABLE"))


def _statements(first: int, last: int) -> list[str]:
    return [each for migration in MIGRATIONS[first:last] for each in migration.split(";")]
