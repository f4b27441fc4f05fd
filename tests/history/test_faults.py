"""A clock that jumps, a damaged file, and writers that share a folder or crash."""

import contextlib
import json
import shutil
import sqlite3

import pytest

from freshframe.cli.main import main
from freshframe.history import History, HistorySettings, alerts, counts, queries
from freshframe.history.database import FILE_NAME, Database
from freshframe.history.retention import Uptime
from freshframe.history.values import Filter, StoredPicture
from freshframe_inference.process.wall_clock import LASTING_SECONDS, WallClock
from freshframe_inference.protocol.alerts import AlertPage
from testbed import needs
from tests.alerts.samples import alert
from tests.history.samples import event, sequences
from tests.history.test_recording import listed, operator
from tests.history.test_store import GATE, NOW, stored
from tests.web.stage import Controller

DAY = 86_400


async def everything(history):
    return (await history.read(queries.page, Filter(), None, 10_000)).events


@pytest.mark.parametrize("jump", [30 * DAY, 70 * 365 * DAY, -NOW, -3600])
async def test_no_clock_deletes_anything_and_none_keeps_it_past_its_age(tmp_path, jump):
    wall, uptime = NOW, Uptime("first", 50)

    def opened():
        return History(HistorySettings(tmp_path), lambda: wall, lambda: uptime)

    async with opened() as history:
        await history.add(GATE, [event(1)], [])
        wall += jump
        await history.add(GATE, [event(2)], [])
    uptime = Uptime("second", 20 * DAY)  # and the clock is wrong from the start
    async with opened() as history:
        await history.add(GATE, [event(3)], [])
        wall, uptime = NOW + 13 * DAY, Uptime("second", 33 * DAY)
        await history.add_alerts(GATE, AlertPage(alerts=(alert(1),)))
        await history.add(GATE, [event(4)], [])
        assert await stored(history) == [4, 3, 2, 1]
    uptime = Uptime("second", 34.1 * DAY)  # time between runs counts too
    async with opened() as history:
        await history.add(GATE, [event(5)], [])
        assert await stored(history) == [5, 4]
        assert len((await history.read(alerts.page, Filter(), (), None, 9))[0]) == 1


@pytest.mark.parametrize("jump", [30 * DAY, -3600, 5])
def test_a_worker_follows_only_a_jump_that_lasts(jump):
    elapsed = error = 0
    clock = WallClock(lambda: NOW + elapsed + error, lambda: elapsed)
    told = []
    for elapsed in range(300):
        error = jump if 10 <= elapsed < 30 or elapsed >= 100 else 0
        told.append(clock.now() - NOW - elapsed)
    followed_at = 100 + round(LASTING_SECONDS)
    assert told == [0] * followed_at + [jump] * (300 - followed_at)


async def test_what_a_clock_dated_ahead_for_hours_is_listed_in_its_place(tmp_path):
    times = [0, 30 * DAY + 60, 30 * DAY + 7200, 7300, 7400]
    async with History(HistorySettings(tmp_path)) as history:
        for number, at in enumerate(times, 1):
            await history.add(GATE, [event(number, at=at)], [])
        assert await stored(history) == [5, 4, 3, 2, 1]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if "shm" not in file.name}


def spoil(file, text):
    """Zeroes the page that holds this text."""
    with contextlib.closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with file.open("r+b") as opened:
        opened.seek(opened.read().index(text) // 4096 * 4096)
        opened.write(bytes(4096))


async def fill(history):
    crossings = [event(n, "LineCrossed", line="a", direction="Forward") for n in range(1, 1001)]
    await history.add(GATE, crossings, [StoredPicture("o-1", 1, b"first")])
    await history.add_alerts(GATE, AlertPage(alerts=(alert(1),)))
    await history.add_evidence("a1", "clip", b"clip")


async def test_a_reader_changes_nothing_and_a_writer_saves_all_but_the_damaged_page(
    tmp_path, capsys
):
    settings = HistorySettings(tmp_path)
    async with History(settings) as history:
        await fill(history)
        await history.add(GATE, [event(1001, "ObjectLeft", of=500)], [])
    spoil(tmp_path / FILE_NAME, b'{"id":"s-500","series":"s","sequence":500,"stream":"gate"')
    before = contents(tmp_path)
    assert main(["events", f"--history-dir={tmp_path}", "--limit=5000"]) == 1
    assert ("is damaged" in capsys.readouterr().err, contents(tmp_path)) == (True, before)

    async with History(settings) as finder, History(settings) as other:
        await other.add("default/yard", [event(1, at=5000)], [])
        lost = set(range(1, 1002)) - set(await stored(finder))
        assert 0 < len(lost) < 20 and len(finder.damaged_files) == 1
        await other.add("default/yard", [event(2, at=5001)], [])
        assert [(e.stream, e.sequence) for e in await everything(finder)][:2] == [
            ("yard", 2),
            ("yard", 1),
        ]
        await fill(finder)  # as from a worker that still holds them
        assert (await finder.read(counts.totals, Filter())).total() == 1000
        assert await finder.read(queries.picture, GATE, "o-1") == b"first"
        assert await finder.read(alerts.evidence, "a1", "clip") == b"clip"


async def test_a_garbled_name_stops_no_writing(tmp_path):
    async with History(HistorySettings(tmp_path)) as history:
        await history.add(GATE, [event(1)], [])
        garble = "UPDATE series SET time = CAST(x'ff' AS TEXT)"
        await history.read(lambda db: db.execute(garble).fetchall())
        await history.add(GATE, [event(2)], [])
        assert await stored(history) == [2, 1]


@pytest.mark.parametrize(
    ("sound", "garbled"),
    [
        (b"CREATE TABLE pictures", b"CREATE \xd1ABLE pictures"),
        (b"body TEXT NOT NULL, UNIQUE (category", b"bodx TEXT NOT NULL, UNIQUE (category"),
        (b"person[]a", b"person{]a"),
        (b"\0\0\0\1\0\0\0\3\0\0\0\1", b"\0\0\0\1\0\0\0\0\0\0\0\1"),  # the schema's number
    ],
)
async def test_damage_that_sqlite_does_not_notice_is_saved_from_too(tmp_path, sound, garbled):
    settings, file = HistorySettings(tmp_path), tmp_path / FILE_NAME
    async with History(settings) as history:
        await history.add(GATE, [event(1, "LineCrossed", line="a", direction="Forward")], [])
        await history.add("default/yard", [event(1, "ObjectLeft", at=2)], [])
    assert sound in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(sound, garbled))
    async with History(settings) as history:
        assert "default/yard" in (await history.read(queries.choices, Filter())).streams
        await history.add("default/yard", [event(2, "ObjectLeft", at=3)], [])
        await history.check()
        assert [each.sequence for each in await everything(history)][:2] == [2, 1]
        assert len(history.damaged_files) == 1


async def test_neither_a_users_index_nor_an_error_of_ours_is_damage(tmp_path):
    async with History(HistorySettings(tmp_path)) as history:
        await fill(history)
        with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
            db.executescript("CREATE INDEX mine ON events (object); CREATE TABLE notes (text)")
        with pytest.raises(TypeError):
            await history.read(int)
        await history.check()
        assert history.damaged_files == []


async def test_the_last_releases_history_is_sound_before_and_after_its_migration(tmp_path):
    shutil.copyfile(needs.data(f"../releases/96dab44/history/{FILE_NAME}"), tmp_path / FILE_NAME)
    assert Database(tmp_path).is_sound()
    async with History(HistorySettings(tmp_path)) as history:
        await history.close_abandoned()
        await history.check()
        assert history.damaged_files == []


async def test_damage_that_nobody_reads_is_found_by_the_daily_check(tmp_path):
    async with History(HistorySettings(tmp_path)) as history:
        await fill(history)
        await history.check()
        assert history.damaged_files == []
    spoil(tmp_path / FILE_NAME, b'{"id":"s-500","series"')
    async with History(HistorySettings(tmp_path)) as history:
        await history.cursor(GATE)
        await history.check()
        assert len(history.damaged_files) == 1


async def test_a_file_that_was_cut_short_or_deleted_is_replaced(tmp_path):
    settings, file = HistorySettings(tmp_path / "h"), tmp_path / "h" / FILE_NAME
    async with History(settings) as history:
        await history.add(GATE, [event(n, "ObjectLeft") for n in range(1, 1001)], [])
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 4096 * 3 // 4 * 4096])
    async with History(settings) as history:
        assert 500 < len(await stored(history)) < 1000
        shutil.rmtree(settings.folder)
        await history.add(GATE, [event(1001)], [])
    async with History(settings) as history:
        assert await stored(history) == [1001]


def test_reading_the_last_releases_history_leaves_it_for_that_release(tmp_path, capsys):
    shutil.copyfile(needs.data(f"../releases/96dab44/history/{FILE_NAME}"), tmp_path / FILE_NAME)
    before, source = contents(tmp_path), f"--history-dir={tmp_path}"
    assert main(["events", source, "--type=LineCrossed", "--limit=9999"]) == 0
    crossings = len(capsys.readouterr().out.splitlines())
    assert main(["counts", source]) == 0
    assert capsys.readouterr().out.split()[-1] == str(crossings) != "0"
    assert contents(tmp_path) == before


async def test_two_runs_with_one_stream_name_miss_nothing_and_close_nothing_of_the_others(
    controller, start_worker, tmp_path
):
    runs = {"a": (controller, await start_worker()), "b": (Controller(), await start_worker())}
    async with operator(runs["a"][0], tmp_path) as a, operator(runs["b"][0], tmp_path) as b:
        for turn in range(3):
            for index, (series, (shown, worker)) in enumerate(runs.items(), 1):
                numbers = range(110 * turn + 1, 110 * turn + 111) if turn < 2 else [221]
                told = (event(n, series=series, of=f"{series}{n}") for n in numbers)
                del worker.events[:-1]  # a worker holds only its newest
                shown.show(worker.tell(*told))
                events = await listed(a, 220 * turn + index * len(numbers))
        assert (len(events), {each["type"] for each in events}) == (442, {"ObjectEntered"})
        for client in (a, b):
            assert (await client.get("/api/v1/events/summary")).json()["missedEvents"] == 0


async def test_what_a_crash_left_open_is_closed_once_and_a_running_writers_is_not(tmp_path):
    async def states(history):
        found, _ = await history.read(alerts.page, Filter(), (), None, 9)
        return {each.id: each.state for each in found}

    settings = HistorySettings(tmp_path)
    visit = [event(1), event(2, "ZoneEntered", of=1, zone="yard"), event(9, "ObjectLeft")]
    async with History(settings) as running:
        await running.add(GATE, [event(1, series="other", of=77)], [])
        await running.add_alerts(GATE, AlertPage(alerts=(alert(1),)))
        async with History(settings) as crashed:
            await crashed.add(GATE, visit, [])
            await crashed.add_alerts(GATE, AlertPage(alerts=(alert(2),), open=("a2",)))
        for _ in range(2):
            async with History(settings) as later:
                await later.close_abandoned()
        closed = [each for each in await everything(running) if each.interrupted]
        assert [(e.type, e.object.id, e.zone, e.seconds, e.time) for e in closed] == [
            ("ObjectLeft", "o-1", None, 8, visit[-1].time),
            ("ZoneLeft", "o-1", "yard", 7, visit[-1].time),
        ]
        assert (sequences(closed), await states(running)) == (
            [11, 10],
            {"a1": "Started", "a2": "Ended"},
        )


async def test_a_new_series_closes_the_objects_of_the_last(client, controller, worker):
    controller.show(worker.tell(event(1)))
    await listed(client, 1)
    worker.events.clear()
    controller.show(worker.tell(event(1, series="next", of=2, at=9)))
    told = [(e["type"], e["object"]["id"]) for e in await listed(client, 3)]
    assert told == [("ObjectEntered", "o-2"), ("ObjectLeft", "o-1"), ("ObjectEntered", "o-1")]
    assert json.dumps(await listed(client, 3)).count("interrupted") == 1
