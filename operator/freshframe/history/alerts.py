"""Alerts in the history, one row each, with their pictures and clips."""

import json
import logging
from collections.abc import Iterable, Sequence
from datetime import datetime
from sqlite3 import Connection

from freshframe.history.places import ALONE, Place
from freshframe.history.queries import category_clause, time_range
from freshframe.history.retention import next_position
from freshframe.history.values import Filter, Mark, StoredAlert, milliseconds
from freshframe_inference.protocol.alerts import Alert, AlertPage, EvidenceKind

_UNENDED = "json_valid(body) AND json_extract(body, '$.state') = 'Started'"
_INTERRUPT = """UPDATE alerts
    SET body = json_set(body, '$.state', 'Ended', '$.interrupted', json('true'))"""
_OBJECTS = "EXISTS (SELECT 1 FROM json_tree(body, '$.objects') WHERE {} AND atom IN ({}))"
_log = logging.getLogger(__name__)


def cursor_key(stream: str) -> str:
    return f"{stream}/alerts"


def add(db: Connection, stream: str, page: AlertPage, now: float, place: Place = ALONE) -> None:
    """An end takes the place of its start. One that no worker knows of any more has ended."""
    for position, alert in enumerate(page.alerts, next_position(db, now)):
        db.execute(
            """INSERT INTO alerts VALUES (?, ?, ?, ?, ?, ?, ?)
            ON CONFLICT (id) DO UPDATE SET body = excluded.body WHERE ?""",
            (
                *(position, stream, alert.id, alert.rule),
                milliseconds(datetime.fromisoformat(alert.started_at)),
                *(alert.to_json(), place.number, alert.state == "Ended"),
            ),
        )
    if page.alerts:
        key = place.key(cursor_key(stream)), page.alerts[-1].key
        db.execute("REPLACE INTO cursors VALUES (?, ?, '', 0)", key)
    if page.open is not None and not page.more:
        db.execute(
            f"""{_INTERRUPT} WHERE stream = ? AND id NOT IN (SELECT value FROM json_each(?))
            AND {place.clause} AND {_UNENDED}""",
            (stream, json.dumps(page.open)),
        )


def close_abandoned(db: Connection, place: Place) -> None:
    """Ends every alert that is not another running writer's."""
    db.execute(f"{_INTERRUPT} WHERE {place.clause} AND {_UNENDED}")


def lacking(
    db: Connection, stream: str, offered: Iterable[tuple[str, EvidenceKind]]
) -> list[tuple[str, EvidenceKind]]:
    """The part of this evidence that a stored alert has yet to get."""
    query = """SELECT 1 FROM alerts WHERE stream = ? AND id = ?
        AND NOT EXISTS (SELECT 1 FROM evidence WHERE alert = position AND kind = ?)"""
    return [each for each in offered if db.execute(query, (stream, *each)).fetchone()]


def add_evidence(db: Connection, alert_id: str, kind: EvidenceKind, data: bytes) -> None:
    db.execute(
        "INSERT OR IGNORE INTO evidence SELECT position, ?, ? FROM alerts WHERE id = ?",
        (kind, data, alert_id),
    )


def evidence(db: Connection, alert_id: str, kind: EvidenceKind) -> bytes | None:
    query = "SELECT data FROM alerts JOIN evidence ON alert = position WHERE id = ? AND kind = ?"
    return next((data for (data,) in db.execute(query, (alert_id, kind))), None)


def page(
    db: Connection, wanted: Filter, rules: Sequence[str], before: Mark | None, limit: int
) -> tuple[list[StoredAlert], Mark | None]:
    """Newest first, and where the next page starts if there is one."""
    clause, values = category_clause(Filter(wanted.streams, wanted.namespaces))
    first_ms, last_ms = time_range(wanted)
    clauses = [clause, "time BETWEEN ? AND ?"]
    values += [first_ms, min(last_ms, before.time_ms) if before else last_ms]
    for template, allowed in (
        ("rule IN ({})", rules),
        (_OBJECTS.format("key = 'label'", "{}"), wanted.classes),
        (_OBJECTS.format("path LIKE '%.zones'", "{}"), wanted.zones),
    ):
        if allowed:
            clauses.append(template.format(", ".join("?" * len(allowed))))
            values += allowed
    if before:
        clauses.append("NOT (+time = ? AND +position >= ?)")
        values += before
    rows = db.execute(
        f"""SELECT time, position, stream, CAST(body AS BLOB),
            (SELECT group_concat(kind) FROM evidence WHERE alert = position)
        FROM alerts WHERE json_valid(body) AND {" AND ".join(clauses)}
        ORDER BY time DESC, position DESC LIMIT ?""",
        [*values, limit + 1],
    ).fetchall()
    alerts = [alert for row in rows[:limit] if (alert := _read(*row[2:]))]
    return alerts, Mark(*rows[limit - 1][:2]) if len(rows) > limit else None


def _read(stream: str, body: bytes, kinds: str | None) -> StoredAlert | None:
    try:
        alert = Alert.model_validate_json(body)
    except ValueError:
        _log.warning("an alert in the history is damaged", extra={"stream": stream})
        return None
    ours = {"namespace": stream.partition("/")[0], "time": alert.started_at}
    ended_at = alert.time if alert.time != alert.started_at else None
    held = dict.fromkeys(kinds.split(","), True) if kinds else {}
    return StoredAlert(**dict(alert) | ours | held, ended_at=ended_at)
