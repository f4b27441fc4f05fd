"""The history for an event loop. All disk work is on one thread, so no camera waits for it."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from sqlite3 import Connection
from typing import Concatenate, ParamSpec, Self, TypeVar

from freshframe.history import alerts, queries, retention, writes
from freshframe.history.database import Database
from freshframe.history.places import Place
from freshframe.history.values import Cursor, Filter, HistorySettings, StoredEvent, StoredPicture
from freshframe_inference.protocol import Fault, State
from freshframe_inference.protocol.alerts import AlertPage, EvidenceKind
from freshframe_inference.protocol.events import Event

PRUNE_SECONDS = 60.0
CHECK_SECONDS = 24 * 3600.0
QUIET_SECONDS = 10.0
_GATHER_SECONDS = 0.05
_RECORDING = State(ok=True, reason="Recording")

_P = ParamSpec("_P")
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class History:
    """Use within `async with`. Its methods raise the faults of `Database`."""

    def __init__(
        self,
        settings: HistorySettings,
        clock: Callable[[], float] | None = None,
        uptime: Callable[[], retention.Uptime] | None = None,
    ) -> None:
        """`uptime` tells what is too old. A `clock` that is given without one does that too."""
        self.settings = settings
        self.state = _RECORDING
        """How the last write of events went."""
        self.size_bytes = 0
        self.missed_events = 0
        """Those that had been dropped before they could be stored."""
        self._clock = clock or time.time
        self._uptime = uptime or (
            (lambda: retention.Uptime("given", clock())) if clock else retention.uptime
        )
        self._database = Database(settings.folder)
        self._thread = ThreadPoolExecutor(1, "history")
        self._added = asyncio.Event()
        self._following = True

    async def __aenter__(self) -> Self:
        self._pruning = asyncio.create_task(self._prune_now_and_then())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._pruning.cancel()
        await asyncio.wait([self._pruning])
        await asyncio.get_running_loop().run_in_executor(self._thread, self._database.close)
        self._thread.shutdown()

    @property
    def damaged_files(self) -> Sequence[Path]:
        return self._database.set_aside

    @property
    def replacements(self) -> int:
        """When it rises, the file may lack what it had."""
        return self._database.replacements

    async def cursor(self, name: str) -> Cursor | None:
        """This writer's own."""
        return await self.read(lambda db: queries.cursor(db, self._database.place.key(name)))

    async def read(
        self, query: Callable[Concatenate[Connection, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """Runs one of `queries`."""
        return await self._run(lambda db: query(db, *args, **kwargs), writing=False)

    async def add(
        self, stream: str, events: Sequence[Event], pictures: Sequence[StoredPicture]
    ) -> None:
        missed = await self._write(
            lambda db, place: writes.add(db, stream, events, pictures, self._clock(), place)
        )
        if missed:
            self.missed_events += missed
            message = "the history has missed %d events of %s"
            _log.warning(message, missed, stream, extra={"stream": stream})
        self._wake()
        await self._prune()

    async def add_alerts(self, stream: str, page: AlertPage) -> None:
        await self._write(lambda db, place: alerts.add(db, stream, page, self._clock(), place))

    async def close_abandoned(self) -> None:
        """For a local run, whose workers end with it: closes what no running writer has open."""

        def close(db: Connection, place: Place) -> None:
            writes.close_abandoned(db, self._clock(), place)
            alerts.close_abandoned(db, place)

        await self._write(close)
        self._wake()

    async def add_evidence(self, alert_id: str, kind: EvidenceKind, data: bytes) -> None:
        await self._run(lambda db: alerts.add_evidence(db, alert_id, kind, data))
        await self._prune()

    async def check(self) -> None:
        """Finds damage where nothing has read for long. Events are stored meanwhile."""
        loop, before = asyncio.get_running_loop(), self.replacements
        if not await asyncio.to_thread(self._database.is_sound) and before == self.replacements:
            with contextlib.suppress(OSError, Fault):
                await loop.run_in_executor(self._thread, self._database.replace)

    async def follow(self, wanted: Filter, position: int) -> AsyncIterator[dict[int, StoredEvent]]:
        """What is stored after `position`, in that order. After a quiet spell a batch is empty."""
        while self._following:
            added, before = self._added, position
            events, position = await self.read(queries.stored_after, wanted, position)
            yield events
            if position == before:
                try:
                    async with asyncio.timeout(QUIET_SECONDS):
                        await added.wait()
                except TimeoutError:
                    continue
                await asyncio.sleep(_GATHER_SECONDS)

    def end_followers(self) -> None:
        self._following = False
        self._wake()

    def _wake(self) -> None:
        self._added.set()
        self._added = asyncio.Event()

    async def _write(self, work: Callable[[Connection, Place], _T]) -> _T:
        def marked(db: Connection) -> _T:
            self._mark(db)
            retention.prune(db, self.settings)  # what has expired needs no closing
            outcome = work(db, self._database.place)
            self._mark(db)
            return outcome

        outcome = await self._run(marked)
        self._note(_RECORDING)
        return outcome

    def _mark(self, db: Connection) -> None:
        retention.mark(db, self.settings, self._uptime())

    async def _prune(self) -> None:
        """Its failure is noted, and undoes no write."""
        with contextlib.suppress(Fault):
            while await self._run(lambda db: retention.prune(db, self.settings)):
                pass
            self.size_bytes = await self.read(queries.size_bytes)

    async def _prune_now_and_then(self) -> None:
        for passes in itertools.count():
            with contextlib.suppress(Fault):
                await self._run(self._mark)
                if passes % round(CHECK_SECONDS / PRUNE_SECONDS) == 1:
                    await self.check()
            await self._prune()
            await asyncio.sleep(PRUNE_SECONDS)

    async def _run(self, work: Callable[[Connection], _T], writing: bool = True) -> _T:
        def in_transaction() -> _T:
            with self._database.transaction(writes=writing) as db:
                return work(db)

        def despite_damage() -> _T:
            try:
                return in_transaction()
            except Fault as fault:
                if fault.state.reason != "HistoryDamaged":
                    raise
                return in_transaction()  # a new file has taken its place

        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, despite_damage)
        except Fault as fault:
            self._note(fault.state)
            raise

    def _note(self, state: State) -> None:
        if state.ok and not self.state.ok:
            _log.warning("events are being stored again")
        elif state.reason != self.state.reason:
            _log.error("%s. Cameras go on, and workers hold their recent events", state.message)
        self.state = state
