"""Real agents, workers, recorders and SQLite on a virtual clock, through seeded misfortune.

FRESHFRAME_TEST_SEEDS sets how many seeds are tried.
"""

import asyncio
import contextlib
import dataclasses
import functools
import itertools
import json
import os
import random
import sqlite3
from collections import Counter
from urllib.parse import parse_qs, urlsplit

import pytest

from freshframe.control.view import StreamView, View
from freshframe.history import History, HistorySettings, alerts, counts, queries, soundness
from freshframe.history.database import FILE_NAME, Database, reading
from freshframe.history.retention import Uptime
from freshframe.history.values import Filter
from freshframe.local.events import RecentEvents
from freshframe.web.alert_recorder import AlertRecorder
from freshframe.web.recorder import RETRY_SECONDS, Recorder
from freshframe_inference.process import clock
from freshframe_inference.process.wall_clock import WallClock
from freshframe_inference.protocol import Assignment, Fault
from freshframe_inference.protocol.alerts import RuleConfig
from freshframe_inference.protocol.events import EventConfig, EventPage
from freshframe_inference.replay.costs import CostTable
from freshframe_inference.replay.host import VirtualHost
from freshframe_inference.replay.loop import VirtualLoop
from freshframe_inference.replay.playback import Recording
from freshframe_inference.replay.stream import ReplayedStream
from tests.alerts.test_replayed import SETTING
from tests.history.test_store import GATE, NOW
from tests.web import stage
from tests.worker.processes import WATCHED

SEEDS = int(os.environ.get("FRESHFRAME_TEST_SEEDS", 2))
LINES = {f"at-{x}": ((x / 10, 0), (x / 10, 1)) for x in range(1, 10)}
STREAM = WATCHED.model_copy(
    update={
        "models": WATCHED.models[:1],
        "events": EventConfig(lines=LINES),
        "rules": (RuleConfig(name="all"),),
        "audits": False,
    }
)
MISFORTUNES = [
    *("kill_agent", "kill_worker", "kill_both", "move_worker", "jump_clock", "jump_clock"),
    *("fill_disk", "stop_run", "stop_run_with_hung_agent", "kill_run", "stop_run_on_full_disk"),
]


@functools.cache
def scene():
    return list(itertools.islice(Recording("demo://near"), 150))


class Machine:
    """What outlives a run, and what has been seen of all runs."""

    def __init__(self, folder, rng):
        self.folder, self.rng = folder, rng
        self.error_seconds, self.is_full, self.freed_at = 0, False, -RETRY_SECONDS
        self.heard_at, self.stored_before, self.runs = {}, set(), 0
        self.admitted = 0
        """The events that the runs' summaries call lost."""
        self.excused = set()
        """Those that a run had just heard, or could not write, when it was killed."""
        self.frames = (
            dataclasses.replace(frame, number=number, captured_at=number / 10)
            for number, frame in enumerate(itertools.cycle(scene()))
        )

    def time(self):
        return NOW + clock.now() + self.error_seconds

    def history(self):
        return History(HistorySettings(self.folder), self.time, lambda: Uptime("", clock.now()))

    def stored(self):
        with reading(self.folder / FILE_NAME) as db:
            events = queries.page(db, Filter(), None, 10**6).events
            crossings = sum(each.line is not None for each in events)
            assert counts.totals(db, Filter()).total() == crossings
        ids = {each.id for each in events}
        assert self.stored_before <= ids
        self.stored_before = ids
        return events


class Run:
    """Joined as `freshframe run` joins them, with method calls for HTTP."""

    def __init__(self, machine, tasks, history):
        class Host(VirtualHost):
            def time_of_day(self, at):
                return wall.now() - (clock.now() - at)

        def write(line):
            machine.heard_at[json.loads(line)["id"]] = clock.now()

        machine.runs += 1
        wall = WallClock(machine.time, clock.now)
        self.machine, self.recent, self.has_ended = machine, RecentEvents(write), False
        self.recorders = [k(history, self, self.recent.backlog) for k in (Recorder, AlertRecorder)]
        self.replay = ReplayedStream(
            f"run-{machine.runs}",
            CostTable.read(),
            tasks,
            id,
            lambda event: self.recent.add(GATE, event.to_json()),
            Host,
            lambda alert: self.recent.add_alert(GATE, alert.to_json()),
        )
        self.start_worker()

    async def read(self, stream, path, most_bytes=None):
        worker, url = self.replay.serving, urlsplit(path)
        after = parse_qs(url.query).get("after", [None])[0]
        if url.path == "/v1/events/page":
            return EventPage(events=worker.events.log.after(after)).to_json(), {}
        if url.path == "/v1/alerts/page":
            return worker.alerts.page(after, 100).to_json(), {}
        if jpeg := await worker.pictures.fetch(url.path.split("/")[3]):
            return jpeg, {}
        raise Fault("NoResult", "there is no picture")

    def start_worker(self):
        self.replay.serving = self.replay.start_worker()
        self.replay.serving.assign(Assignment(stream=STREAM, setting=SETTING))

    async def play(self, seconds):
        await self.replay.play(itertools.islice(self.machine.frames, round(10 * seconds)))
        shown = StreamView(stage.resource(), report=self.replay.serving.report())
        for recorder in self.recorders:
            recorder.follow(View({GATE: shown}))

    async def kill_agent(self):
        self.replay.stop_agent()

    async def kill_worker(self):
        self.replay.stop_worker(self.replay.serving)
        self.start_worker()

    async def kill_both(self):
        await self.kill_agent()
        await self.kill_worker()

    async def move_worker(self):
        old = self.replay.serving
        self.start_worker()
        await self.play(1)
        old.hand_over()
        await self.play(1)
        self.replay.stop_worker(old)

    async def jump_clock(self):
        jumps = [0, 30 * 86_400, -3600, -NOW / 2]
        self.machine.error_seconds = self.machine.rng.choice(jumps)

    async def fill_disk(self):
        self.machine.is_full = True

    async def stop_run_on_full_disk(self):
        await self.fill_disk()
        await self.play(2)
        await self.stop_run()

    async def stop_run(self):
        await self.replay.finish()
        await self.stop_run_with_hung_agent()

    async def stop_run_with_hung_agent(self):
        self.replay.stop()
        await asyncio.sleep(0.01)
        for recorder in self.recorders:
            await recorder.aclose()
        self.has_ended = "stopped"

    async def kill_run(self):
        machine, now = self.machine, clock.now()
        self.replay.stop()
        is_behind = machine.is_full or now < machine.freed_at + 2 * RETRY_SECONDS + 1
        for event in self.recent.backlog.events.of(GATE):
            assert is_behind or now - machine.heard_at[event.id] < 2
        was_full, machine.is_full = machine.is_full, True  # so that nothing more is written
        await self.stop_run_with_hung_agent()
        machine.excused |= {event.id for event in self.recent.backlog.events.of(GATE)}
        machine.is_full, self.has_ended = was_full, "killed"


async def live_through(machine, misfortunes):
    while misfortunes:
        async with asyncio.TaskGroup() as tasks, machine.history() as history:
            run = Run(machine, tasks, history)
            try:
                while not run.has_ended:
                    await run.play(machine.rng.uniform(1.5, 4))
                    if machine.is_full and (machine.rng.random() < 0.5 or len(misfortunes) == 1):
                        machine.is_full, machine.freed_at = False, clock.now()
                    machine.stored()
                    await getattr(run, misfortunes.pop())()
            finally:
                run.replay.stop()
        if run.has_ended == "stopped":
            run.recent.close()
            async with machine.history() as history:
                if loss := await run.recent.store_in(history):
                    machine.admitted += int(loss.partition("lacks ")[2].split()[0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_event_is_stored_or_counted_every_object_is_closed_and_nothing_is_gone(
    seed, tmp_path, monkeypatch
):
    machine, transaction = Machine(tmp_path, random.Random(seed)), Database.transaction

    @contextlib.contextmanager
    def on_the_machines_disk(database, *, writes=False):
        with transaction(database, writes=writes) as db:
            before = db.total_changes
            yield db
            if machine.is_full and db.total_changes > before:
                full = sqlite3.OperationalError("database or disk is full")
                full.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise full

    monkeypatch.setattr(Database, "transaction", on_the_machines_disk)
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        misfortunes = machine.rng.sample(MISFORTUNES, len(MISFORTUNES))
        runner.run(live_through(machine, ["stop_run", *misfortunes]))

    events = machine.stored()
    lost = machine.heard_at.keys() - {each.id for each in events} - machine.excused
    print(f"{len(events)} stored, {machine.admitted} counted, {len(machine.excused)} killed")
    # The next run may make the same closing events as the one that could not store them.
    closings = sum("-c" in each.id for each in events)
    assert len(lost) <= machine.admitted <= len(lost) + closings
    assert len(events) > 20
    left = Counter(each.object.id for each in events if each.type == "ObjectLeft")
    assert left == dict.fromkeys((each.object.id for each in events), 1)
    for series in {each.series for each in events}:
        listed = [each.sequence for each in events if each.series == series]
        assert listed == sorted(listed, reverse=True)
    with reading(tmp_path / FILE_NAME) as db:
        assert {each.state for each in alerts.page(db, Filter(), (), None, 999)[0]} == {"Ended"}
        assert soundness.is_sound(db)
