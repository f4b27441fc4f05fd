"""Copies each stream's events and pictures from its worker into the history.

A worker is asked only when its report names an event that the history lacks, so a quiet camera
costs nothing. While a few streams are followed, their workers also tell of each event at once.
A local run hears them anyway, and its backlog is stored at once.
"""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Coroutine, Iterator, Sequence
from datetime import datetime
from typing import Any
from urllib.parse import quote, urlencode

from pydantic import ValidationError

from freshframe.control.view import StreamView, View
from freshframe.history import History, counts, queries
from freshframe.history.backlog import Backlog
from freshframe.history.values import Filter, StoredPicture, milliseconds
from freshframe.resources import VideoStream
from freshframe.web.workers import Endpoint, Workers
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.events import Event, EventPage, LineTotals

PAGE_EVENTS = 100
PAGE_INTERVAL_SECONDS = 0.1
"""Between any two pages, of whichever streams. It caps what recording takes from planning."""
RETRY_SECONDS = 5.0
MAX_PROMPT_STREAMS = 64
MAX_PICTURE_BYTES = 2**19
_PAGES_AT_ONCE = 8
_PICTURES_AT_ONCE = 4
_LAST_CALL_SECONDS = 1.0
_TOTALS_WAIT_SECONDS = 3.0

_log = logging.getLogger(__name__)


class Recorder:
    def __init__(self, history: History, workers: Workers, backlog: Backlog | None = None) -> None:
        self._backlog = (backlog or Backlog()).events
        self._history = history
        self._workers = workers
        self._view = View()
        self._last_stored: dict[str, str] = {}
        self._replacements = 0
        self._due: set[str] = set()
        self._copying: dict[str, asyncio.Task[None]] = {}
        self._followed: list[Filter] = []
        self._listening: dict[tuple[str, Endpoint], asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._room = asyncio.Semaphore(_PAGES_AT_ONCE)
        self._pace = asyncio.Lock()
        if backlog:
            self._backlog.on_put = self._copy_soon
            self._start(self._close_abandoned())

    @property
    def missed_events(self) -> int:
        return self._history.missed_events

    def follow(self, view: View) -> None:
        self._view = view
        if self._replacements != self._history.replacements:
            self._replacements, self._last_stored = self._history.replacements, {}
        for key in self._last_stored.keys() - view.streams.keys():
            del self._last_stored[key]
        for key in filter(self._is_behind, {*view.streams, *self._backlog.streams}):
            self._copy_soon(key)
        self._listen_to_followed()

    @contextlib.contextmanager
    def promptly(self, wanted: Filter) -> Iterator[None]:
        """Within this, the events of these streams do not wait for a report."""
        self._followed.append(wanted)
        try:
            self._listen_to_followed()
            yield
        finally:
            self._followed.remove(wanted)
            self._listen_to_followed()

    async def line_totals(self, stream: VideoStream) -> dict[str, LineTotals]:
        """No stream waits long for a history that is busy or cannot be read."""
        found = {}
        with contextlib.suppress(Fault, TimeoutError):
            async with asyncio.timeout(_TOTALS_WAIT_SECONDS):
                for line in stream.spec.lines:
                    since, ways = line.count_since, Counter[str]()
                    since_ms = milliseconds(datetime.fromisoformat(since)) if since else None
                    wanted = Filter(streams=(stream.key,), lines=(line.name,), since_ms=since_ms)
                    for key, total in (await self._history.read(counts.totals, wanted)).items():
                        ways[key.direction.lower()] += total
                    found[line.name] = LineTotals(**ways, since=since)
        return found

    async def aclose(self) -> None:
        """First takes what has happened since the last reports, if that is soon done."""
        self._backlog.on_put = None
        if 0 < len(self._view.streams) <= MAX_PROMPT_STREAMS:
            for key in self._view.streams:
                self._copy_soon(key)
            await asyncio.wait(self._copying.values(), timeout=_LAST_CALL_SECONDS)
        self._view = View()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _is_behind(self, key: str) -> bool:
        stream = self._view.streams.get(key)
        newest = stream and stream.report and stream.report.last_event
        return bool(self._backlog.of(key)) or newest not in (None, self._last_stored.get(key))

    async def _close_abandoned(self) -> None:
        """What the last run left open, if it crashed."""
        with contextlib.suppress(Fault):
            await self._history.close_abandoned()

    def _start(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _copy_soon(self, key: str) -> None:
        self._due.add(key)
        if key not in self._copying:
            self._copying[key] = self._start(self._catch_up(key))

    async def _catch_up(self, key: str) -> None:
        failed = False
        try:
            while key in self._due:
                async with self._room:
                    async with self._pace:
                        await asyncio.sleep(PAGE_INTERVAL_SECONDS)
                    self._due.discard(key)
                    try:
                        await self._copy_page(key, needs_pictures=not failed)
                        failed = False
                        continue
                    except Fault as fault:
                        _log.debug("%s", fault, extra={"stream": key})
                        failed = True
                    if not self._history.state.ok:  # no other stream would fare better
                        await asyncio.sleep(RETRY_SECONDS)
                await asyncio.sleep(RETRY_SECONDS)
                if self._is_behind(key):
                    self._due.add(key)
        finally:
            del self._copying[key]

    async def _copy_page(self, key: str, needs_pictures: bool) -> None:
        stream = self._view.streams.get(key)
        if held := self._backlog.of(key)[:PAGE_EVENTS]:
            await self._store(key, stream, held, needs_pictures=False)
            self._backlog.stored(key, held)
            if self._backlog.of(key):
                self._due.add(key)
        elif stream:
            cursor = await self._history.cursor(key)
            query = urlencode({"limit": PAGE_EVENTS} | ({"after": cursor.id} if cursor else {}))
            body, _ = await self._workers.read(stream, f"/v1/events/page?{query}")
            try:
                page = EventPage.model_validate_json(body)
            except ValidationError:
                raise Fault("WorkerFailed", "the worker's events cannot be read") from None
            if page.events:
                await self._store(key, stream, page.events, needs_pictures)
            elif cursor:
                self._last_stored[key] = cursor.id
            if page.more:
                self._due.add(key)

    async def _store(
        self, key: str, stream: StreamView | None, events: Sequence[Event], needs_pictures: bool
    ) -> None:
        pictures = await self._pictures(stream, events, needs_pictures) if stream else []
        await self._history.add(key, events, pictures)
        self._last_stored[key] = events[-1].id

    async def _pictures(
        self, stream: StreamView, events: Sequence[Event], needed: bool
    ) -> list[StoredPicture]:
        """Those that are better than the stored ones. Unless `needed`, a failed one is left out."""
        offered = {e.object.id: e.picture for e in events if e.object.id and e.picture is not None}
        if not offered:
            return []
        stored = await self._history.read(queries.picture_versions, stream.resource.key, offered)
        waiting = [each for each in offered.items() if each[1] > stored.get(each[0], -1)]
        pictures, faults = [], []

        async def fetch() -> None:
            while waiting:
                object_id, version = waiting.pop()
                path = f"/v1/objects/{quote(object_id, safe='')}/picture"
                try:
                    jpeg, _ = await self._workers.read(stream, path, MAX_PICTURE_BYTES)
                    pictures.append(StoredPicture(object_id, version, jpeg))
                except Fault as fault:
                    if fault.state.reason != "NoResult":
                        faults.append(fault)
                        return

        await asyncio.gather(*(fetch() for _ in range(min(len(waiting), _PICTURES_AT_ONCE))))
        if faults and needed:
            raise faults[0]
        return pictures

    def _listen_to_followed(self) -> None:
        streams = self._view.streams
        keys: set[str] = set()
        for wanted in set(self._followed):
            more = keys | {key for key in streams if wanted.admits_stream(key)}
            keys = more if len(more) <= MAX_PROMPT_STREAMS else keys
        places = {(key, at) for key in keys if (at := self._workers.endpoint(streams[key]))}
        for place in self._listening.keys() - places:
            self._listening.pop(place).cancel()
        for place in places - self._listening.keys():
            self._listening[place] = self._start(self._listen(*place))

    async def _listen(self, key: str, endpoint: Endpoint) -> None:
        while True:
            with contextlib.suppress(Fault):
                async for _ in self._workers.events(endpoint, "/v1/events"):
                    self._copy_soon(key)
            await asyncio.sleep(RETRY_SECONDS)
