"""The SQLite file: paging, filters, retention, and files that cannot be used."""

import contextlib
import random
import sqlite3
from datetime import datetime

import pytest

from freshframe.history import History, HistorySettings, database, queries, schema, writes
from freshframe.history.database import Database
from freshframe.history.values import Filter, Mark, StoredPicture, milliseconds
from freshframe_inference.protocol import Fault
from tests.history.samples import HOSTILE, START, event, sequences

GATE = "default/gate"
NOW = START.timestamp()


@pytest.fixture
def db(tmp_path):
    with contextlib.closing(Database(tmp_path)) as file, file.transaction(writes=True) as opened:
        yield opened


async def stored(history):
    return sequences((await history.read(queries.page, Filter(), None, 10_000)).events)


def matches(wanted, stream, each):
    time_ms = milliseconds(datetime.fromisoformat(each.time))
    zones = [each.zone] if each.zone else each.object.zones or ()
    asked = (
        (wanted.streams, [stream]),
        (wanted.namespaces, [stream.split("/")[0]]),
        (wanted.classes, [each.object.label]),
        (wanted.zones, zones),
        (wanted.lines, [each.line]),
        (wanted.types, [each.type]),
    )
    in_time = (wanted.since_ms or 0) <= time_ms < (wanted.until_ms or 2**62)
    return in_time and all(not allowed or set(allowed) & set(has) for allowed, has in asked)


def test_pages_and_followers_give_exactly_what_a_filter_matches(db):
    rng = random.Random(1)
    streams, labels = [GATE, "shop/gate", "shop/till"], ["person", "car", HOSTILE, "%"]
    zones, types = ["yard", "drive", HOSTILE], ["ObjectEntered", "ZoneLeft", "LineCrossed"]
    everything = []
    for number in range(1, 700):
        kind = rng.choice(types)
        place = {"ZoneLeft": {"zone": rng.choice(zones)}, "LineCrossed": {"line": "door"}}
        within, at = rng.sample(zones, rng.randrange(3)), rng.randrange(40)
        each = event(number, kind, rng.choice(labels), within, at, **place.get(kind, {}))
        everything.append((rng.choice(streams), each))
        writes.add(db, everything[-1][0], [each], [], NOW - number)  # the clock even runs backwards

    def some(values):
        return tuple(rng.sample(values, rng.choice([0, 0, 0, 1, 1, min(2, len(values))])))

    def time_ms():
        return rng.choice([None, None, milliseconds(START) + 1000 * rng.randrange(40)])

    sizes = []
    for _ in range(60):
        fields = map(some, (streams, ["shop"], labels, zones, ["door"], types))
        wanted = Filter(*fields, time_ms(), time_ms())
        expected = [each for stream, each in everything if matches(wanted, stream, each)]
        paged, page = [], None
        while page is None or page.older:
            page = queries.page(db, wanted, page and page.older, rng.randrange(1, 30))
            paged += page.events
        assert sequences(paged) == sequences(sorted(expected, key=lambda e: e.time))[::-1]
        followed, position = [], 0
        while position < page.position:
            events, position = queries.stored_after(db, wanted, position)
            followed += events.values()
        assert sequences(followed) == sequences(expected)
        sizes.append(len(expected))
    assert sum(size > 30 for size in sizes) > 10
    assert queries.choices(db, Filter()) == (streams, sorted(labels), sorted(zones), ["door"])


def test_a_page_takes_no_more_steps_in_a_history_ten_times_the_size(db):
    """SQLite's own count of steps, which no load on the machine changes."""

    def fill(numbers):
        for number in numbers:
            each = event(number, label=("person", "car")[number % 2], zones=["ab"[number % 2]])
            writes.add(db, f"default/{number % 3}", [each], [], NOW)

    def steps(wanted, before):
        counted = []
        db.set_progress_handler(lambda: counted.append(1), 10)
        queries.page(db, wanted, before, 20)
        db.set_progress_handler(None, 0)
        return len(counted)

    early = Mark(milliseconds(START) + 400_000, 0)
    questions = [
        (wanted, before)
        for before in (None, early)
        for wanted in (
            Filter(),
            Filter(streams=("default/1",)),
            Filter(classes=("car",), until_ms=2**60),
            Filter(classes=("car",), zones=("a",)),  # each is common, and together they never are
            Filter(classes=("bear",)),
        )
    ]
    writes.add(db, GATE, [event(0, label="bear")], [], NOW)
    fill(range(1, 600))
    few = [steps(*question) for question in questions]
    fill(range(600, 6000))
    for question, before in zip(questions, few, strict=True):
        assert steps(*question) <= 1.2 * before + 2, question


def test_repeats_are_dropped_and_an_objects_events_share_its_best_picture(db):
    first, second = event(1, of=7), event(2, "ObjectLeft", of=7, picture=3)
    writes.add(db, GATE, [first], [], NOW)
    writes.add(db, GATE, [first, second], [StoredPicture("o-7", 3, b"best")], NOW)
    writes.add(db, GATE, [second], [StoredPicture("o-7", 2, b"worse")], NOW)
    writes.add(db, "shop/till", [second], [], NOW)
    events = queries.page(db, Filter(), None, 9).events
    assert [(e.namespace, e.stream, e.sequence, e.picture) for e in events] == [
        ("shop", "till", 2, None),
        ("default", "gate", 2, 3),
        ("default", "gate", 1, 3),
    ]
    assert queries.picture(db, GATE, "o-7") == b"best"
    assert queries.picture(db, "shop/till", "o-7") is None


async def test_age_counts_from_storing_and_a_picture_lasts_as_long_as_its_last_event(tmp_path):
    now = NOW
    async with History(HistorySettings(tmp_path, max_age_seconds=100), lambda: now) as history:
        pictures = [StoredPicture("o-1", 1, b"parked"), StoredPicture("o-2", 1, b"gone")]
        await history.add(GATE, [event(1), event(2, label="fox", at=10**9)], pictures)
        now += 60
        await history.add(GATE, [event(3, "ObjectLeft", of=1, at=-(10**9))], [])
        assert await stored(history) == [2, 1, 3]
        now += 60
        await history.add(GATE, [event(4)], [])
        assert await stored(history) == [4, 3]
        assert await history.read(queries.picture_versions, GATE, ["o-1", "o-2"]) == {"o-1": 1}
        assert (await history.read(queries.choices, Filter())).classes == ["person"]


async def test_the_file_keeps_to_its_size_and_shrinks_to_a_lower_one(tmp_path):
    number = 0
    for max_bytes in (4 * 2**20, 2**20):
        async with History(HistorySettings(tmp_path, max_bytes=max_bytes)) as history:
            for _ in range(30):
                batch = range(number + 1, (number := number + 40) + 1)
                pictures = [StoredPicture(f"o-{each}", 1, bytes(5000)) for each in batch]
                await history.add(GATE, [event(each) for each in batch], pictures)
                assert history.size_bytes <= max_bytes
            kept = await stored(history)
        assert kept == list(range(number, number - len(kept), -1))
        assert len(kept) > 0.3 * max_bytes / 5000
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= max_bytes


async def test_a_full_disk_loses_nothing_that_is_stored_and_passes_by_itself(tmp_path):
    async def limit_pages(count):
        await history.read(lambda db: db.execute(f"PRAGMA max_page_count = {count}").fetchall())

    later = [event(number) for number in range(2, 200)]
    async with History(HistorySettings(tmp_path)) as history:
        await history.add(GATE, [event(1)], [])
        await limit_pages(1)
        with pytest.raises(Fault):
            await history.add(GATE, later, [])
        assert (history.state.reason, await stored(history)) == ("DiskFull", [1])
        assert (await history.read(queries.cursor, GATE)).sequence == 1
        await limit_pages(10**6)
        await history.add(GATE, later, [])
        assert (history.state.ok, len(await stored(history))) == (True, 199)


@pytest.mark.parametrize("start", [0, 4096], ids=["its header", "its tables"])
async def test_a_damaged_file_is_kept_as_it_is_and_a_new_one_begins(tmp_path, start):
    async with History(HistorySettings(tmp_path)) as history:
        await history.add(GATE, [event(number) for number in range(1, 100)], [])
    file = tmp_path / database.FILE_NAME
    whole = file.read_bytes()
    file.write_bytes(damaged := whole[:start] + random.Random(0).randbytes(len(whole) - start))
    async with History(HistorySettings(tmp_path)) as history:
        with contextlib.suppress(Fault):
            await stored(history)
        await history.add(GATE, [event(100)], [])
        assert (history.state.ok, await stored(history)) == (True, [100])
    assert [kept.read_bytes() for kept in history.damaged_files] == [damaged]


def test_one_damaged_event_hides_no_other(db):
    writes.add(db, GATE, [event(1), event(2), event(3)], [], NOW)
    db.execute("UPDATE events SET body = CAST(x'7bff' AS TEXT) WHERE id = 's-2'")
    assert sequences(queries.page(db, Filter(), None, 9).events) == [3, 1]


async def test_a_later_schema_is_left_alone_and_an_earlier_one_is_migrated(tmp_path, monkeypatch):
    settings, file = HistorySettings(tmp_path), tmp_path / database.FILE_NAME
    async with History(settings) as history:
        await history.add(GATE, [event(1)], [])
    with monkeypatch.context() as later_release:
        added = "ALTER TABLE events ADD COLUMN note"
        later_release.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, added))
        async with History(settings) as history:
            assert await stored(history) == [1]
    with contextlib.closing(sqlite3.connect(file)) as db:
        assert db.execute("SELECT note FROM events").fetchall() == [(None,)]
    before = file.read_bytes()
    async with History(settings) as history:
        with pytest.raises(Fault):
            await history.add(GATE, [event(2)], [])
    assert (history.state.reason, file.read_bytes()) == ("HistoryTooNew", before)


async def test_with_no_folder_it_is_temporary_and_with_no_room_for_that_it_says_so(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    async with History(HistorySettings()) as history:
        with pytest.raises(Fault):
            await history.add(GATE, [event(1)], [])
        assert history.state.reason == "HistoryFailed"
        (tmp_path / "temporary").mkdir()
        await history.add(GATE, [event(1)], [])
    assert list((tmp_path / "temporary").iterdir()) == []
