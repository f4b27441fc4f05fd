"""The history for an event loop. All disk work is on one thread, so no camera waits for it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from sqlite3 import Connection
from typing import Concatenate, ParamSpec, Self, TypeVar

from freshframe.history import alerts, queries, writes
from freshframe.history.database import Database
from freshframe.history.values import Filter, HistorySettings, StoredEvent, StoredPicture
from freshframe_inference.protocol import Fault, State
from freshframe_inference.protocol.alerts import AlertPage, EvidenceKind
from freshframe_inference.protocol.events import Event

PRUNE_SECONDS = 60.0
QUIET_SECONDS = 10.0
_GATHER_SECONDS = 0.05
_RECORDING = State(ok=True, reason="Recording")

_P = ParamSpec("_P")
_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class History:
    """Use within `async with`. Its methods raise the faults of `Database`."""

    def __init__(self, settings: HistorySettings, clock: Callable[[], float] = time.time) -> None:
        self.settings = settings
        self.state = _RECORDING
        """How the last write of events went."""
        self.size_bytes = 0
        self._clock = clock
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
        await asyncio.wrap_future(self._thread.submit(self._database.close))
        self._thread.shutdown()

    @property
    def damaged_files(self) -> Sequence[Path]:
        return self._database.set_aside

    async def read(
        self, query: Callable[Concatenate[Connection, _P], _T], *args: _P.args, **kwargs: _P.kwargs
    ) -> _T:
        """Runs one of `queries`."""
        return await self._run(lambda db: query(db, *args, **kwargs), writing=False)

    async def add(
        self, stream: str, events: Sequence[Event], pictures: Sequence[StoredPicture]
    ) -> None:
        await self._run(lambda db: writes.add(db, stream, events, pictures, self._clock()))
        self._note(_RECORDING)
        self._wake()
        await self._prune()

    async def add_alerts(self, stream: str, page: AlertPage) -> None:
        await self._run(lambda db: alerts.add(db, stream, page, self._clock()))
        self._note(_RECORDING)

    async def add_evidence(self, alert_id: str, kind: EvidenceKind, data: bytes) -> None:
        await self._run(lambda db: alerts.add_evidence(db, alert_id, kind, data))
        await self._prune()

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

    async def _prune(self) -> None:
        while await self._run(lambda db: writes.prune(db, self.settings, self._clock())):
            pass
        self.size_bytes = await self.read(queries.size_bytes)

    async def _prune_now_and_then(self) -> None:
        while True:
            try:
                await self._prune()
            except Fault as fault:
                _log.debug("%s", fault)
            await asyncio.sleep(PRUNE_SECONDS)

    async def _run(self, work: Callable[[Connection], _T], writing: bool = True) -> _T:
        def in_transaction() -> _T:
            with self._database.transaction(writes=writing) as db:
                return work(db)

        try:
            return await asyncio.wrap_future(self._thread.submit(in_transaction))
        except Fault as fault:
            if fault.state.reason != "HistoryDamaged":  # a new file has taken its place
                self._note(fault.state)
            raise

    def _note(self, state: State) -> None:
        if state.ok and not self.state.ok:
            _log.warning("events are being stored again")
        elif state.reason != self.state.reason:
            _log.error("%s. Cameras go on, and workers hold their recent events", state.message)
        self.state = state
