"""The routes of the history, under /api/v1. Their docstrings are the OpenAPI descriptions."""

import contextlib
from collections.abc import AsyncGenerator
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Response
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event

from freshframe.history import History, counts, queries
from freshframe.history.values import Filter, Mark, milliseconds
from freshframe.web.api import MAX_NAMED_STREAMS, Jpeg
from freshframe.web.board import Board
from freshframe.web.leases import Leases
from freshframe.web.recorder import Recorder
from freshframe.web.schema import CountList, EventList, HistorySummary
from freshframe.web.sse import EventStream
from freshframe_inference.process import sse
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.events import EventType
from freshframe_inference.protocol.time_zones import time_zone

MAX_PAGE_EVENTS = 500

_POSITION = r"^[0-9]{1,18}$"
Names = Annotated[list[str] | None, Query(max_length=MAX_NAMED_STREAMS)]
_Time = Annotated[datetime | None, Query(description="As in RFC 3339.")]


async def _filter(
    stream: Annotated[
        list[str] | None, Query(max_length=MAX_NAMED_STREAMS, description="As NAMESPACE/NAME.")
    ] = None,
    namespace: Names = None,
    label: Annotated[list[str] | None, Query(alias="class", max_length=MAX_NAMED_STREAMS)] = None,
    zone: Names = None,
    line: Names = None,
    kind: Annotated[
        list[EventType] | None, Query(alias="type", max_length=MAX_NAMED_STREAMS)
    ] = None,
    since: _Time = None,
    until: _Time = None,
) -> Filter:
    if any("/" not in key for key in stream or ()):
        raise HTTPException(422, "a stream is named as NAMESPACE/NAME")
    return Filter(
        streams=tuple(stream or ()),
        namespaces=tuple(namespace or ()),
        classes=tuple(label or ()),
        zones=tuple(zone or ()),
        lines=tuple(line or ()),
        types=tuple(each.value for each in kind or ()),
        since_ms=milliseconds(since) if since else None,
        until_ms=milliseconds(until) if until else None,
    )


Wanted = Annotated[Filter, Depends(_filter)]
Before = Annotated[
    str | None, Query(pattern=r"^-?[0-9]{1,18}_[0-9]{1,18}$", description="A page's `older`.")
]


def mark_of(text: str | None) -> Mark | None:
    return Mark(*map(int, text.split("_"))) if text else None


def text_of(mark: Mark | None) -> str | None:
    return "_".join(map(str, mark)) if mark else None


def event_routes(history: History, recorder: Recorder, board: Board, prompt: Leases) -> APIRouter:
    """`prompt` hurries the events of the stream with a key, or with the empty key of all."""
    routes = APIRouter(
        prefix="/api/v1",
        responses={
            401: {"description": "No valid token."},
            503: {"description": "The history cannot be read."},
        },
    )

    @routes.get("/events", response_model_exclude_none=True)
    async def list_events(
        wanted: Wanted,
        before: Before = None,
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE_EVENTS)] = 50,
        polling: Annotated[
            bool, Query(description="Store new events at once, for the next ten seconds.")
        ] = False,
    ) -> EventList:
        """A page of events, newest first. A filter that is repeated allows any of its values."""
        if polling:
            for key in wanted.streams & board.view.streams.keys() if wanted.streams else [""]:
                prompt.renew(key)
        page = await history.read(queries.page, wanted, mark_of(before), limit)
        return EventList(
            events=page.events,
            older=text_of(page.older),
            last_event_id=str(page.position),
        )

    @routes.get("/events/live", response_class=sse.ServerSentEvents)
    async def follow_events(
        wanted: Wanted,
        after: Annotated[
            str | None, Query(pattern=_POSITION, description="A page's `lastEventId`, or 0.")
        ] = None,
        last_event_id: Annotated[str | None, Header(pattern=_POSITION)] = None,
    ) -> Response:
        """Server-Sent Events: those stored after `Last-Event-ID` or `after`, or else from now."""
        newest, given = await history.read(queries.last_position), last_event_id or after
        return EventStream(messages(wanted, min(int(given), newest) if given else newest))

    async def messages(wanted: Filter, position: int) -> AsyncGenerator[bytes, None]:
        yield format_sse_event(id=str(position))  # a client cut off before any event loses none
        with recorder.promptly(wanted), contextlib.suppress(Fault):
            async for events in history.follow(wanted, position):
                batch = (sse.message(event.to_json().encode(), at) for at, event in events.items())
                yield b"".join(batch) or KEEPALIVE_COMMENT

    @routes.get("/events/summary", response_model_exclude_none=True)
    async def summarise_events(wanted: Wanted) -> HistorySummary:
        """Whether events are being stored, the limits, and the values that filters can take."""
        choices = await history.read(queries.choices, wanted)
        return HistorySummary(
            state=history.state,
            size_bytes=history.size_bytes,
            max_bytes=history.settings.max_bytes,
            max_age_seconds=history.settings.max_age_seconds,
            missed_events=recorder.missed_events,
            damaged_files=[path.name for path in history.damaged_files],
            **choices._asdict(),
        )

    @routes.get("/counts", response_model=CountList)
    async def list_counts(
        wanted: Wanted,
        by: counts.Period = counts.Period.HOUR,
        zone_name: Annotated[str, Query(alias="timeZone", max_length=64)] = "UTC",
    ) -> Response:
        """Line crossings in each hour or day that overlaps the time from `since` to `until`."""
        try:
            zone = time_zone(zone_name)
        except BadInput as fault:
            raise HTTPException(422, str(fault)) from None
        body = await history.read(
            lambda db: CountList.of(counts.page(db, wanted, by, zone)).to_json()
        )
        return Response(body, media_type="application/json")

    @routes.get(
        "/streams/{namespace}/{name}/objects/{object_id}/picture",
        response_class=Jpeg,
        responses={404: {"description": "The history has no picture of this object."}},
    )
    async def get_picture(namespace: str, name: str, object_id: str) -> Response:
        """The best picture of an event's object. It outlives the stream, as the events do."""
        if jpeg := await history.read(queries.picture, f"{namespace}/{name}", object_id):
            return Jpeg(jpeg)
        raise HTTPException(404, "there is no picture of this object")

    return routes
