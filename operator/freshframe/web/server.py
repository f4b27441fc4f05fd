"""Puts the dashboard, the API and the metrics on one port, inside the caller's event loop."""

import asyncio
import ipaddress
import json
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exception_handlers import request_validation_exception_handler
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest

from freshframe.history import History, HistorySettings
from freshframe.history.backlog import Backlog
from freshframe.history.values import Filter
from freshframe.resources.files import ManifestFiles
from freshframe.web.alert_recorder import AlertRecorder
from freshframe.web.alerts import Arming, alert_routes
from freshframe.web.api import api_routes
from freshframe.web.board import Board, Observed
from freshframe.web.events import event_routes
from freshframe.web.guard import Guard, token_check
from freshframe.web.leases import Leases
from freshframe.web.listening import GuestServer
from freshframe.web.metrics import Collector, HistoryCollector
from freshframe.web.recorder import Recorder
from freshframe.web.relay import Relay
from freshframe.web.saving import saving_routes
from freshframe.web.workers import Workers
from freshframe_inference.protocol import BadInput, Fault

STATIC = Path(__file__).parent / "static"


@dataclass(frozen=True)
class Access:
    """Where a local run's dashboard listens, and who may use it."""

    host: str = "127.0.0.1"
    token: str | None = field(default=None, repr=False)
    frame_ancestors: tuple[str, ...] = ()


async def serve(
    controller: Observed,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    sock: socket.socket | None = None,
    token: str | None,
    history: HistorySettings | None = None,
    viewed: asyncio.Event | None = None,
    arm: Arming | None = None,
    backlog: Backlog | None = None,
    files: ManifestFiles | None = None,
    frame_ancestors: Sequence[str] = (),
) -> None:
    """Serve until cancelled, on `host` and `port` or on a bound `sock`, which is then closed.

    Everything under /api needs `token`. None is allowed only on loopback. Without `history`, events
    are kept only while this serves. With `viewed`, set at each new view, none is polled for.
    With `arm`, the API can arm and disarm rules. What comes into `backlog` is stored too.
    With `files`, this is a local run: the API can save shapes, and the metrics need the token too.
    Only `frame_ancestors` may frame the page.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with sock or socket.create_server((host, port), family=family) as listener:
        if token == "" or (token is None and not _is_loopback(listener)):
            raise BadInput("TokenNeeded", "the dashboard needs a token, except on loopback")
        async with (
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
            ) as session,
            History(history or HistorySettings()) as stored,
        ):
            board, workers = Board(controller, files), Workers(session, controller.keyring)
            relay, recorder = Relay(workers), Recorder(stored, workers, backlog)
            controller.line_totals = recorder.line_totals
            alerts = AlertRecorder(stored, workers, backlog)
            prompt = Leases(lambda key: recorder.promptly(Filter(streams=(key,) if key else ())))
            routers = [
                api_routes(board, workers, relay),
                event_routes(stored, recorder, board, prompt),
                alert_routes(stored, board, arm),
                *([saving_routes(files)] if files else []),
            ]
            collectors = Collector(board), HistoryCollector(stored, recorder)
            app = _application(routers, collectors, token, all_private=files is not None)
            server = GuestServer(Guard(app, token is None, frame_ancestors))
            serving = asyncio.create_task(server.serve([listener]))
            try:
                await board.follow(relay.follow, recorder.follow, alerts.follow, viewed=viewed)
            finally:
                server.leave.set()
                controller.line_totals = None
                prompt.close()
                await relay.aclose()
                await asyncio.gather(recorder.aclose(), alerts.aclose())
                stored.end_followers()
                await serving


def _application(
    routers: Sequence[APIRouter],
    collectors: tuple[Collector, HistoryCollector],
    token: str | None,
    all_private: bool,
) -> FastAPI:
    # FastAPI's own pages of documentation, which load scripts from the internet, stay off.
    app = FastAPI(
        title="FreshFrame",
        summary="Every camera's results and events, wherever its worker runs.",
        version="v1",
        openapi_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.event_streams = 0
    private = [Depends(token_check(token))]
    app.add_middleware(GZipMiddleware, compresslevel=1)
    for router in routers:
        app.include_router(router, dependencies=private)
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return Response("ok\n", media_type="text/plain")

    @app.get("/openapi.json", include_in_schema=False, dependencies=private if all_private else [])
    async def description() -> Response:
        return JSONResponse(app.openapi())

    @app.get("/metrics", include_in_schema=False, dependencies=private if all_private else [])
    async def metrics() -> Response:
        await collectors[1].refresh()
        body = generate_latest(collectors[0]) + generate_latest(collectors[1])
        return Response(body, media_type="text/plain; version=0.0.4")

    @app.exception_handler(Fault)
    async def explain(request: Request, fault: Fault) -> Response:
        return JSONResponse(
            {"detail": str(fault)}, 404 if fault.state.reason == "NoResult" else 503
        )

    @app.exception_handler(RequestValidationError)
    async def refuse(request: Request, refusal: RequestValidationError) -> Response:
        try:
            return await request_validation_exception_handler(request, refusal)
        except (ValueError, RecursionError):  # it quotes the input, which JSON may not hold
            errors = [
                {key: each[key] for key in ("type", "loc", "msg")} for each in refusal.errors()
            ]
            return Response(json.dumps({"detail": errors}), 422, media_type="application/json")

    return app


def _is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback
