"""The routes under /api/v1. Their docstrings are the OpenAPI descriptions."""

import asyncio
import time
from collections.abc import AsyncGenerator
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.responses import JSONResponse
from fastapi.sse import KEEPALIVE_COMMENT

from freshframe.control.view import StreamView
from freshframe.web.board import Board
from freshframe.web.relay import Relay
from freshframe.web.schema import PoolSummary, Series, Site, StreamDetail, StreamSummary
from freshframe.web.sse import EventStream
from freshframe.web.workers import Workers
from freshframe_inference.process import sse
from freshframe_inference.protocol import Result

MAX_NAMED_STREAMS = 64
HEARTBEAT_SECONDS = 10.0

_STREAM = "/streams/{namespace}/{name}"
_Keys = Annotated[
    list[str] | None,
    Query(max_length=MAX_NAMED_STREAMS, description="Streams, each as NAMESPACE/NAME."),
]
_Picture = Annotated[
    bool, Query(description="Send at most four messages a second, as {result, jpeg} in base64.")
]
_NO_STREAM: dict[int | str, dict[str, Any]] = {404: {"description": "There is no such stream."}}
_FROM_WORKER: dict[int | str, dict[str, Any]] = {
    404: {"description": "There is no such stream, or it has no result yet."},
    503: {"description": "The stream has no worker that answers."},
}


def api_routes(board: Board, workers: Workers, relay: Relay) -> APIRouter:
    routes = APIRouter(prefix="/api/v1", responses={401: {"description": "No valid token."}})

    async def named_stream(namespace: str, name: str) -> StreamView:
        if stream := board.view.streams.get(f"{namespace}/{name}"):
            return stream
        raise HTTPException(404, f"there is no stream {namespace}/{name}")

    named = Depends(named_stream)

    @routes.get("/site", response_model_exclude_none=True)
    async def get_site() -> Site:
        """Whether the other routes have anything to tell yet, and what is wrong with the files."""
        return board.site()

    @routes.get("/pools", response_model_exclude_none=True)
    async def list_pools() -> list[PoolSummary]:
        """Each pool's last plan, its nodes and its recent slots."""
        return board.pools()

    @routes.get("/streams", response_model_exclude_none=True)
    async def list_streams() -> list[StreamSummary]:
        """Every stream, by namespace and name."""
        return [board.summary(stream) for _, stream in sorted(board.view.streams.items())]

    @routes.get(_STREAM, response_model_exclude_none=True, responses=_NO_STREAM)
    async def get_stream(stream: StreamView = named) -> StreamDetail:
        """One stream, with its zones, its lines and the options that the plan weighed."""
        return board.detail(stream)

    @routes.get(f"{_STREAM}/result", response_model=Result, responses=_FROM_WORKER)
    async def get_result(stream: StreamView = named) -> Response:
        """The latest result. `capturedAt` tells how old it is."""
        body, _ = await workers.read(stream, "/v1/result")
        return Response(body, media_type="application/json")

    @routes.get(f"{_STREAM}/snapshot", response_class=Jpeg, responses=_FROM_WORKER)
    async def get_snapshot(stream: StreamView = named) -> Response:
        """A recent picture. The header `X-Frame` gives its number."""
        body, headers = await workers.read(stream, "/v1/snapshot")
        return Jpeg(body, headers={"X-Frame": headers.get("X-Frame", "")})

    @routes.get(f"{_STREAM}/results", response_class=sse.ServerSentEvents, responses=_NO_STREAM)
    async def follow_stream(stream: StreamView = named, picture: _Picture = False) -> Response:
        """Server-Sent Events, each a result with its `namespace`. They go on across a move."""
        return EventStream(_results(relay, frozenset([stream.resource.key]), picture))

    @routes.get("/results", response_class=sse.ServerSentEvents)
    async def follow_streams(stream: _Keys = None, picture: _Picture = False) -> Response:
        """The same for the named streams, or by default for all, present and to come."""
        if picture and not stream:
            raise HTTPException(422, "pictures are sent only for streams named by ?stream=")
        return EventStream(_results(relay, frozenset(stream) if stream else None, picture))

    @routes.get("/pictures", response_class=JSONResponse)
    async def poll_pictures(
        stream: _Keys = None,
        after: Annotated[int, Query(description="The `serial` of the last answer.")] = 0,
    ) -> Response:
        """`{serial, pictures}`: the newest of each named stream, as `/results` gives them.

        The first request starts them, and they stop ten seconds after the last.
        """
        pictures = b",".join(relay.pictures(stream or (), after))
        body = b'{"serial":%d,"pictures":[%b]}' % (relay.serial, pictures)
        # JPEGs are not worth compressing.
        return Response(body, 200, {"Content-Encoding": "identity"}, "application/json")

    @routes.get("/history")
    async def get_history(stream: _Keys = None) -> dict[str, Series]:
        """The last ten minutes or more of each named stream."""
        now = time.monotonic()
        known = [key for key in stream or () if key in board.view.streams]
        return {key: board.trends.series(key, now) for key in known}

    return routes


async def _results(
    relay: Relay, keys: frozenset[str] | None, pictures: bool
) -> AsyncGenerator[bytes, None]:
    with relay.watch(keys, pictures) as viewer:
        while not viewer.ended:
            try:
                async with asyncio.timeout(HEARTBEAT_SECONDS):
                    body = b"".join(map(sse.message, await viewer.take()))
            except TimeoutError:
                body = KEEPALIVE_COMMENT
            yield body


class Jpeg(Response):
    media_type = "image/jpeg"
