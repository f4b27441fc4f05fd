"""The worker's routes for events and alerts, their pictures, and the steady counts."""

from collections.abc import AsyncIterator
from typing import Annotated, TypeVar

from fastapi import APIRouter, Header, HTTPException, Path, Query, Response
from fastapi.sse import KEEPALIVE_COMMENT, EventSourceResponse

from freshframe_inference.process import sse
from freshframe_inference.protocol.alerts import MEDIA_TYPES, Alert, AlertPage, EvidenceKind
from freshframe_inference.protocol.events import Counts, Event, EventPage
from freshframe_inference.worker.outbox.broadcast import MAX_READERS
from freshframe_inference.worker.outbox.event_log import EventLog
from freshframe_inference.worker.worker import Worker

_T = TypeVar("_T", Event, Alert)
_JSON = "application/json"
_IDLE_SECONDS = 10.0
_UNCACHED = {"Cache-Control": "no-store"}


def event_routes(worker: Worker) -> APIRouter:
    router, log = APIRouter(prefix="/v1"), worker.events.log

    @router.get("/events", response_class=sse.ServerSentEvents)
    async def events(
        after: str | None = None, last_event_id: Annotated[str | None, Header()] = None
    ) -> Response:
        """Server-Sent Events: those after the given id, or with none, those still to come."""
        return _followed(log, last_event_id or after)

    @router.get("/events/page", response_model=EventPage)
    async def page(
        after: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 500
    ) -> Response:
        """Oldest first. With no id, or one that is no longer held, it starts at the oldest."""
        found = log.after(after)
        body = EventPage(events=tuple(found[:limit]), more=len(found) > limit)
        return Response(body.to_json(), media_type=_JSON, headers=_UNCACHED)

    @router.get("/objects/{object_id}/picture", response_class=Response)
    async def picture(object_id: Annotated[str, Path(max_length=60)]) -> Response:
        """The best JPEG so far of the object of an event."""
        if not (jpeg := await worker.pictures.fetch(object_id)):
            raise HTTPException(404, "there is no picture of this object")
        return Response(jpeg, media_type="image/jpeg", headers=_UNCACHED)

    @router.get("/counts", response_model=Counts)
    async def counts() -> Response:
        """Steady counts by zone and class, and each line's totals."""
        if not worker.events.counts:
            raise HTTPException(404, "no objects are being tracked")
        return Response(worker.events.counts.to_json(), media_type=_JSON, headers=_UNCACHED)

    @router.get("/alerts", response_class=sse.ServerSentEvents)
    async def alerts(
        after: str | None = None, last_event_id: Annotated[str | None, Header()] = None
    ) -> Response:
        """The same for the starts and ends of alerts."""
        return _followed(worker.alerts.log, last_event_id or after)

    @router.get("/alerts/page", response_model=AlertPage)
    async def alert_page(
        after: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 500
    ) -> Response:
        body = worker.alerts.page(after, limit).to_json()
        return Response(body, media_type=_JSON, headers=_UNCACHED)

    @router.get("/alerts/{alert_id}/{kind}", response_class=Response)
    async def evidence(
        alert_id: Annotated[str, Path(max_length=60)], kind: EvidenceKind
    ) -> Response:
        if not (data := worker.evidence.get(alert_id, kind)):
            raise HTTPException(404, f"there is no {kind} of this alert")
        return Response(data, media_type=MEDIA_TYPES[kind], headers=_UNCACHED)

    return router


def _followed(log: EventLog[_T], after: str | None) -> Response:
    if log.readers >= MAX_READERS:
        raise HTTPException(429, f"a worker serves at most {MAX_READERS} readers of events")
    return EventSourceResponse(_stream(log, after), headers=_UNCACHED)


async def _stream(log: EventLog[_T], after: str | None) -> AsyncIterator[bytes]:
    async for batch in log.follow(after, _IDLE_SECONDS):
        messages = (sse.message(event.to_json().encode(), log.id_of(event)) for event in batch)
        yield b"".join(messages) or KEEPALIVE_COMMENT
