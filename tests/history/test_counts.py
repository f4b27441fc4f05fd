"""Counts: their sums in any time zone, their migration, and the ways in which they are read."""

import asyncio
import contextlib
import csv
import json
import random
import shutil
import sqlite3
from collections import Counter
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from freshframe.cli.main import main
from freshframe.history import History, HistorySettings, counts, queries, writes
from freshframe.history.counts import Period
from freshframe.history.database import FILE_NAME, Database
from freshframe.history.values import Filter, milliseconds
from freshframe_inference.protocol.events import Event
from testbed import needs
from tests.history.samples import START, event
from tests.history.test_recording import listed, operator
from tests.history.test_store import GATE, NOW, db

__all__ = ["db"]
BERLIN = ZoneInfo("Europe/Berlin")


def crossing(sequence, at=None, label="person", direction="Forward", **fields):
    return event(sequence, "LineCrossed", label, at=at, line="door", direction=direction, **fields)


def at(text):
    return (datetime.fromisoformat(text) - START).total_seconds()


def sums(db, by, zone=UTC, **wanted):
    page = counts.page(db, Filter(**wanted), by, zone)
    return {start.isoformat(): each.total() for start, each in page.periods}


@pytest.mark.parametrize(
    "zone",
    ["Europe/Berlin", "Asia/Kathmandu", "America/Havana", "Australia/Lord_Howe", "Pacific/Chatham"],
)
def test_sums_equal_the_crossings_in_whatever_order_of_time_they_come(db, zone):
    rng, zone, days, hours = random.Random(1), ZoneInfo(zone), Counter(), Counter()
    changes = ["03-08", "03-29", "04-04", "09-26", "10-03", "10-25", "11-01"]
    for number in range(1, 3000):
        seconds = at(f"2026-{rng.choice(changes)}T00:00Z") + rng.uniform(-3, 24) * 3600
        each = crossing(number, seconds, rng.choice("ab"), rng.choice(["Forward", "Backward"]))
        writes.add(db, GATE, [each], [], NOW)
        local = datetime.fromisoformat(each.time).astimezone(zone)
        days[local.date(), each.direction, each.object.label] += 1
        hours[local.date(), local.hour, local.utcoffset()] += 1
    by_day = counts.page(db, Filter(), Period.DAY, zone).periods
    assert {(t.date(), *k[2:]): n for t, each in by_day for k, n in each.items()} == days
    by_hour = counts.page(db, Filter(), Period.HOUR, zone).periods
    assert {(t.date(), t.hour, t.utcoffset()): each.total() for t, each in by_hour} == hours


def test_a_period_that_overlaps_the_time_is_given_whole_and_filters_hold(db):
    times = ["2026-10-24T21:59Z", "2026-10-25T00:10Z", "2026-10-25T01:10Z", "2026-10-25T22:50Z"]
    writes.add(
        db, GATE, [crossing(n, at(t), zones=["ab"[n % 2]]) for n, t in enumerate(times)], [], NOW
    )
    noon = milliseconds(datetime.fromisoformat("2026-10-25T12:00Z"))
    day = sums(db, Period.DAY, BERLIN, since_ms=noon, until_ms=noon + 1)
    assert day == {"2026-10-25T00:00:00+02:00": 3}
    assert sums(db, Period.HOUR, BERLIN, zones=("b",), until_ms=noon) == {
        "2026-10-25T02:00:00+02:00": 1
    }
    assert sums(db, Period.DAY, classes=("car",)) == {}


def test_a_wrong_clock_spoils_no_other_count(db):
    times = ["0001-01-02T00:00Z", "2026-12-20T10:00Z", "9999-12-31T00:00Z"]
    writes.add(db, GATE, [crossing(n, at(t)) for n, t in enumerate(times)], [], NOW)
    assert list(sums(db, Period.HOUR, BERLIN).values()) == [1, 1, 1]


async def test_counts_outlive_their_events_and_a_repeat_is_not_counted(tmp_path):
    now = NOW
    async with History(HistorySettings(tmp_path, max_age_seconds=100), lambda: now) as history:
        await history.add(GATE, [crossing(1), event(2), crossing(3)], [])
        now += 200
        await history.add(GATE, [crossing(1, series="next")], [])
        assert len((await history.read(queries.page, Filter(), None, 9)).events) == 1
        await history.add(GATE, [crossing(3), crossing(4)], [])
        assert (await history.read(counts.totals, Filter())).total() == 4


def test_a_month_takes_no_more_steps_when_a_year_is_stored(db):
    """SQLite's own count of steps, which no load on the machine changes."""

    def steps_after(days):
        hours = range(24 * days.start, 24 * days.stop)
        writes.add(db, GATE, [crossing(hour, 3600 * hour) for hour in hours], [], NOW)
        counted = []
        db.set_progress_handler(lambda: counted.append(1), 10)
        assert (
            len(sums(db, Period.DAY, since_ms=milliseconds(START) + 86_400_000 * (days.stop - 29)))
            == 30
        )
        db.set_progress_handler(None, 0)
        return len(counted)

    month = steps_after(range(30))
    assert steps_after(range(30, 365)) <= 1.2 * month


def test_the_history_of_the_last_release_migrates_whole_and_its_crossings_are_counted(tmp_path):
    shutil.copyfile(needs.data(f"../releases/96dab44/history/{FILE_NAME}"), tmp_path / FILE_NAME)

    def tables(db):
        names = ("categories", "events", "pictures", "cursors")
        return {name: db.execute(f"SELECT * FROM {name}").fetchall() for name in names}

    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as old:
        before = tables(old)
    events = [Event.model_validate_json(row[-1]) for row in before["events"]]
    crossed = [each for each in events if each.line]
    expected = Counter((e.stream, e.line, e.direction, e.object.label) for e in crossed)
    assert len(expected) > 1
    with contextlib.closing(Database(tmp_path)) as file, file.transaction(writes=True) as db:
        assert tables(db) == before
        writes.add(db, f"default/{crossed[0].stream}", crossed[:1], [], NOW)
        totals = counts.totals(db, Filter())
        assert sum(sums(db, Period.HOUR).values()) == len(crossed)
    assert {(k.stream.partition("/")[2], *k[1:]): n for k, n in totals.items()} == expected


def test_a_damaged_event_does_not_stop_the_migration(tmp_path):
    shutil.copyfile(needs.data(f"../releases/96dab44/history/{FILE_NAME}"), tmp_path / FILE_NAME)
    with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as old, old:
        crossed = old.execute(
            "SELECT position FROM events WHERE body LIKE '%LineCrossed%'"
        ).fetchall()
        for body, (position,) in zip(("{", "{}"), crossed, strict=False):
            old.execute("UPDATE events SET body = ? WHERE position = ?", (body, position))
    with contextlib.closing(Database(tmp_path)) as file, file.transaction() as db:
        assert counts.totals(db, Filter()).total() == len(crossed) - 2


async def test_the_command_gives_the_same_from_a_dashboard_and_a_folder_and_no_formula(
    controller, worker, tmp_path, capsys, monkeypatch
):
    async def run(*arguments):
        code = await asyncio.to_thread(main, ["counts", *map(str, arguments)])
        return code, "".join(capsys.readouterr())

    monkeypatch.setattr(counts, "PAGE_ROWS", 2)
    monkeypatch.setenv("TZ", "Asia/Kolkata")
    labels = ["person", "person", '=HYPERLINK("x")', "\t+1", "a;@b", 'say "hi", -1']
    controller.show(worker.tell(*(crossing(n, 1700 * n, each) for n, each in enumerate(labels))))
    async with operator(controller, tmp_path) as client:
        await listed(client, len(labels))
        for source in (("--url", client.base_url), ("--history-dir", tmp_path)):
            rows = list(csv.reader((await run(*source, "-o", "csv"))[1].splitlines()))
            assert ",".join(rows[0]) == "start,namespace,stream,line,direction,class,count"
            assert (
                ",".join(rows[1]) == "2026-12-20T15:00:00+05:30,default,gate,door,Forward,person,2"
            )
            shown = {row[5] for row in rows[2:]}
            assert shown == {'\'=HYPERLINK("x")', "' +1", "a;'@b", 'say "hi", -1'}
            table = (await run("gate", *source, "--by=day", "--class=person"))[1]
            assert table.splitlines()[-1].split() == ["total", "2"]
            code, told = await run(*source, "--time-zone", "Europe/Berlim")
            assert (code, "no time zone 'Europe/Berlim'" in told) == (2, True)
        refused = await client.get("/api/v1/counts", params={"timeZone": "../../etc/passwd"})
        assert (refused.status_code, "no time zone" in json.dumps(refused.json())) == (422, True)
        sample = '{class="person",direction="Forward",line="door",stream="default/gate"} 2.0'
        assert sample in (await client.get("/metrics")).text
