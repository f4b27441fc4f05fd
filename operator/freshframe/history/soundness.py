"""Finds the damage that SQLite reads without complaint: in the schema's text, or in a value."""

import contextlib
import sqlite3
from sqlite3 import Connection

from freshframe.history import schema

_TABLES = "SELECT name FROM sqlite_schema WHERE type = 'table'"
_LAYOUT = """
    SELECT name, type, pk, "notnull" FROM pragma_table_info(:table) UNION ALL
    SELECT i.name, c.name, c.seqno, i."unique"
    FROM pragma_index_list(:table) i, pragma_index_info(i.name) c"""


def is_sound(db: Connection) -> bool:
    """Reads all of the file. Tables and indexes that a user has added are no damage."""
    if true_version(db) != schema.version(db):
        return False
    if db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        return False
    with contextlib.closing(sqlite3.connect(":memory:", isolation_level=None)) as model:
        schema.migrate(model, schema.version(db))
        for table in tables(model):
            wanted, found = (set(each.execute(_LAYOUT, {"table": table})) for each in (model, db))
            if wanted - found or db.execute(f"SELECT 1 FROM {garbled(model, table)}").fetchone():
                return False
    return True


def true_version(db: Connection) -> int:
    """The number in the file's header, unless it has tables of a later schema."""
    version, found = max(schema.version(db), 0), tables(db)
    for number, migration in enumerate(schema.MIGRATIONS, 1):
        if number > version and any(f"CREATE TABLE {name} (" in migration for name in found):
            version = number
    return version


def tables(db: Connection) -> list[str]:
    return [name for (name,) in db.execute(_TABLES)]


def garbled(db: Connection, table: str) -> str:
    """What follows FROM, for the rows that hold a value which we cannot have written."""
    faults = []
    for column, kind in db.execute("SELECT name, type FROM pragma_table_info(?)", [table]):
        faults.append(f"typeof({column}) NOT IN ('{kind.lower()}', 'null')")
        if column == "zones":
            faults.append("NOT (json_valid(zones) AND zones LIKE '[%]')")
    return f"{table} WHERE {' OR '.join(faults)}"
