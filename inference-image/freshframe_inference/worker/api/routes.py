"""The worker's HTTP routes."""

import base64
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import FileResponse
from fastapi.security import HTTPBearer
from fastapi.sse import EventSourceResponse
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from freshframe_inference.link import messages
from freshframe_inference.process import metrics, sse
from freshframe_inference.protocol import (
    MAX_UPLOAD_BYTES,
    Assignment,
    Report,
    Result,
    Role,
)
from freshframe_inference.worker.api.access import Access
from freshframe_inference.worker.api.event_routes import event_routes
from freshframe_inference.worker.outbox.broadcast import MAX_READERS, Published
from freshframe_inference.worker.worker import Worker

_JSON = "application/json"
_JPEG_START = b"\xff\xd8\xff"
_LONGEST_SEND_SECONDS = 0.002
_bearer = HTTPBearer(auto_error=False)


def create_app(worker: Worker, access: Access) -> FastAPI:
    """Every handler is async: FastAPI would give a plain function a thread of its own."""
    app = FastAPI(title="FreshFrame worker", version="1", docs_url=None, redoc_url=None)

    def needs(role: Role) -> list[Any]:
        async def check(request: Request) -> None:
            if status := access.refusal(request.headers.get("authorization"), role):
                detail = f"this needs the stream's {role} token"
                raise HTTPException(status, detail, {"WWW-Authenticate": "Bearer"})

        return [Depends(_bearer), Depends(check)]

    def found(published: Published | None) -> Published:
        if not published:
            raise HTTPException(404, "there is no result yet")
        return published

    @app.get("/healthz", summary="Whether the server answers")
    async def health() -> Response:
        return Response("ok")

    @app.get("/readyz", summary="Whether the models are warm")
    async def readiness() -> Response:
        return Response("ok") if worker.ready else Response("not warm", 503)

    @app.get("/metrics", summary="Prometheus metrics")
    async def prometheus() -> Response:
        stream = worker.assignment.stream if worker.assignment else None
        text = metrics.render_worker(stream, worker.report(), worker.sinks.drops)
        return Response(text, media_type=metrics.CONTENT_TYPE)

    @app.get("/v1/report", dependencies=needs(Role.READ), response_model=Report)
    async def report() -> Response:
        return Response(worker.report().to_json(), media_type=_JSON)

    @app.put("/v1/assignment", dependencies=needs(Role.CONTROL), status_code=204)
    async def assign(request: Request) -> None:
        try:
            worker.assign(Assignment.model_validate_json(await _body(request)))
        except ValidationError as error:
            first = error.errors(include_input=False)[0]
            raise HTTPException(422, f"{first['loc']}: {first['msg']}") from None

    @app.post("/v1/handover", dependencies=needs(Role.CONTROL), status_code=204)
    async def hand_over() -> None:
        """Tell the agent to find the stream's new worker."""
        worker.hand_over()

    @app.post("/v1/deletion", dependencies=needs(Role.CONTROL), status_code=204)
    async def deletion() -> None:
        """The stream was deleted: when the worker stops, it withdraws its retained topics."""
        worker.deleted = True

    @app.post("/v1/suspension", dependencies=needs(Role.CONTROL), status_code=204)
    async def suspension() -> None:
        """The stream was suspended: take no more frames, and have the agent close the camera."""
        worker.suspend()

    @app.get("/v1/models/{sha256}", dependencies=needs(Role.CONTROL), response_class=FileResponse)
    async def model_file(sha256: str) -> Response:
        """The file of a loaded model, from which the operator can refill its store."""
        if not (path := await worker.model_file(sha256)):
            raise HTTPException(404, "no loaded model has this digest")
        return FileResponse(path, media_type="application/octet-stream")

    @app.post(messages.LINK_PATH, dependencies=needs(Role.AGENT), status_code=202)
    async def post_frame(
        request: Request, age: Annotated[float, Query(ge=0, le=3600)] = 0
    ) -> dict[str, int]:
        """Take one JPEG, captured `age` seconds ago. Its result will bear the number returned."""
        if not worker.ready:
            raise HTTPException(503, "the models are not loaded")
        if not (picture := await _body(request)).startswith(_JPEG_START):
            raise HTTPException(415, "the body must be a JPEG")
        if worker.suspended or worker.masks:
            raise HTTPException(409, "the stream is suspended, or has masks that only agents apply")
        return {"frame": worker.receive_picture(picture, age)}

    @app.get("/v1/result", dependencies=needs(Role.READ), response_model=Result)
    async def latest_result() -> Response:
        return Response(found(worker.broadcast.results.latest).result.to_json(), media_type=_JSON)

    @app.get("/v1/snapshot", dependencies=needs(Role.READ), response_class=Response)
    async def snapshot() -> Response:
        """The JPEG of a recent result's whole frame."""
        newest = found(await worker.picture())
        headers = {"X-Frame": str(newest.result.frame), "Cache-Control": "no-store"}
        return Response(newest.jpeg, media_type="image/jpeg", headers=headers)

    @app.get("/v1/results", dependencies=needs(Role.READ), response_class=sse.ServerSentEvents)
    async def results(
        picture: bool = False, interval: Annotated[float, Query(ge=0, le=60)] = 0
    ) -> Response:
        """Server-Sent Events: every result, or the newest once in each `interval` seconds."""
        if worker.broadcast.readers >= MAX_READERS:
            raise HTTPException(429, f"a worker serves at most {MAX_READERS} readers")
        events = _events(worker, picture, interval)
        return EventSourceResponse(events, headers={"Cache-Control": "no-store"})

    app.include_router(event_routes(worker), dependencies=needs(Role.READ))
    return app


async def _body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the limit is {MAX_UPLOAD_BYTES // 2**20} MiB")
    if int(request.headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
        raise too_large
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_UPLOAD_BYTES:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut short") from None
    return bytes(body)


async def _events(worker: Worker, picture: bool, interval_seconds: float) -> AsyncIterator[bytes]:
    channel = worker.broadcast.pictures if picture else worker.broadcast.results
    async for published in channel.follow(interval_seconds):
        started, data = time.thread_time(), published.result.to_json().encode()
        if picture:
            data = b'{"result":%b,"jpeg":"%b"}' % (data, base64.b64encode(published.jpeg))
        yield sse.message(data)
        # A slow reader is waited for, and what the loop does meanwhile is not its doing.
        worker.shares.excuse(min(time.thread_time() - started, _LONGEST_SEND_SECONDS))
