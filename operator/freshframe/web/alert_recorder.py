"""Copies each stream's alerts and their evidence into the history, when its report has news."""

import asyncio
import logging
from urllib.parse import quote, urlencode

from freshframe.control.view import StreamView, View
from freshframe.history import History, alerts
from freshframe.history.backlog import Backlog
from freshframe.web.workers import Workers
from freshframe_inference.protocol import Fault
from freshframe_inference.protocol.alerts import MAX_CLIP_BYTES, AlertPage

_PAGE_ALERTS, _STREAMS_AT_ONCE = 100, 4
_LAST_CALL_SECONDS = 1.0
_log = logging.getLogger(__name__)


class AlertRecorder:
    """What fails is tried again at the controller's next pass."""

    def __init__(self, history: History, workers: Workers, backlog: Backlog | None = None) -> None:
        self._backlog = (backlog or Backlog()).alerts
        self._history, self._workers = history, workers
        self._view = View()
        self._stored: dict[str, tuple[str, int]] = {}
        self._copying: dict[str, asyncio.Task[None]] = {}
        self._room = asyncio.Semaphore(_STREAMS_AT_ONCE)
        self._backlog.on_put = lambda _: self.follow(self._view)

    def follow(self, view: View) -> None:
        self._view = view
        self._stored = {key: news for key, news in self._stored.items() if key in view.streams}
        for key in {*view.streams, *self._backlog.streams} - self._copying.keys():
            if self._backlog.of(key) or self._news(key) not in (None, self._stored.get(key)):
                self._copying[key] = asyncio.create_task(self._catch_up(key))

    async def aclose(self) -> None:
        """First takes what has happened since the last reports, if that is soon done."""
        self._backlog.on_put = None
        self._stored.clear()
        self.follow(self._view)
        if tasks := list(self._copying.values()):
            await asyncio.wait(tasks, timeout=_LAST_CALL_SECONDS)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _news(self, key: str) -> tuple[str, int] | None:
        stream = self._view.streams.get(key)
        revision = stream.report.alerts if stream and stream.report else None
        return (revision, self._history.replacements) if revision else None

    async def _catch_up(self, key: str) -> None:
        try:
            async with self._room:
                if held := self._backlog.of(key):
                    await self._history.add_alerts(key, AlertPage(alerts=tuple(held)))
                    self._backlog.stored(key, held)
                if news := self._news(key):
                    stream = self._view.streams[key]
                    while (page := await self._copy_page(stream)).more:
                        pass
                    await self._copy_evidence(stream, page)
                    self._stored[key] = news
        except (Fault, ValueError) as fault:
            _log.debug("%s", fault, extra={"stream": key})
        finally:
            del self._copying[key]

    async def _copy_page(self, stream: StreamView) -> AlertPage:
        cursor = await self._history.cursor(alerts.cursor_key(stream.resource.key))
        query = urlencode({"limit": _PAGE_ALERTS} | ({"after": cursor.id} if cursor else {}))
        body, _ = await self._workers.read(stream, f"/v1/alerts/page?{query}")
        page = AlertPage.model_validate_json(body)
        await self._history.add_alerts(stream.resource.key, page)
        return page

    async def _copy_evidence(self, stream: StreamView, page: AlertPage) -> None:
        lacking = await self._history.read(alerts.lacking, stream.resource.key, page.evidence)
        for alert_id, kind in lacking:
            path = f"/v1/alerts/{quote(alert_id, safe='')}/{kind}"
            try:
                data, _ = await self._workers.read(stream, path, MAX_CLIP_BYTES)
                await self._history.add_evidence(alert_id, kind, data)
            except Fault as fault:
                if fault.state.reason != "NoResult":
                    raise
