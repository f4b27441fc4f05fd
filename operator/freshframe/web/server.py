"""Puts the dashboard, the API and the metrics on one port, inside the caller's event loop."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path

import aiohttp
import uvicorn
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import generate_latest

from freshframe.history import History, HistorySettings
from freshframe.history.backlog import Backlog
from freshframe.web.alert_recorder import AlertRecorder
from freshframe.web.alerts import Arming, alert_routes
from freshframe.web.api import api_routes
from freshframe.web.board import Board, Observed
from freshframe.web.events import event_routes
from freshframe.web.guard import Guard, token_check
from freshframe.web.metrics import Collector, HistoryCollector
from freshframe.web.recorder import Recorder
from freshframe.web.relay import Relay
from freshframe.web.workers import Workers
from freshframe_inference.protocol import BadInput, Fault

STATIC = Path(__file__).parent / "static"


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
) -> None:
    """Serve until cancelled, on `host` and `port` or on a bound `sock`, which is then closed.

    Everything under /api needs `token`. None is allowed only on loopback. Without `history`, events
    are kept only while this serves. With `viewed`, set at each new view, none is polled for.
    With `arm`, the API can arm and disarm rules. What comes into `backlog` is stored too.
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
            board, workers = Board(controller), Workers(session, controller.keyring)
            relay, recorder = Relay(workers), Recorder(stored, workers, backlog)
            controller.line_totals = recorder.line_totals
            alerts = AlertRecorder(stored, workers, backlog)
            routers = [api_routes(board, workers, relay), event_routes(stored, recorder)]
            routers.append(alert_routes(stored, board, arm))
            collectors = Collector(board), HistoryCollector(stored, recorder)
            server = _GuestServer(_application(routers, collectors, token))
            serving = asyncio.create_task(server.serve([listener]))
            try:
                await board.follow(relay.follow, recorder.follow, alerts.follow, viewed=viewed)
            finally:
                server.leave.set()
                controller.line_totals = None
                await relay.aclose()
                await asyncio.gather(recorder.aclose(), alerts.aclose())
                stored.end_followers()
                await serving


def _application(
    routers: Sequence[APIRouter],
    collectors: tuple[Collector, HistoryCollector],
    token: str | None,
) -> Guard:
    # FastAPI's own pages of documentation load their scripts from the internet.
    app = FastAPI(
        title="FreshFrame",
        summary="Every camera's results and events, wherever its worker runs.",
        version="v1",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    for router in routers:
        app.include_router(router, dependencies=[Depends(token_check(token))])
    app.mount("/static", StaticFiles(directory=STATIC))

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> Response:
        return Response("ok\n", media_type="text/plain")

    @app.get("/metrics", include_in_schema=False)
    async def metrics() -> Response:
        await collectors[1].refresh()
        body = generate_latest(collectors[0]) + generate_latest(collectors[1])
        return Response(body, media_type="text/plain; version=0.0.4")

    @app.exception_handler(Fault)
    async def explain(request: Request, fault: Fault) -> Response:
        return JSONResponse(
            {"detail": str(fault)}, 404 if fault.state.reason == "NoResult" else 503
        )

    return Guard(app, loopback_only=token is None)


def _is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


class _GuestServer(uvicorn.Server):
    """Leaves signals and logging to the program that it runs in, and sleeps until `leave`."""

    def __init__(self, app: Guard) -> None:
        self.leave = asyncio.Event()
        super().__init__(
            uvicorn.Config(
                app,
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                date_header=False,
                timeout_graceful_shutdown=2,
            )
        )

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def main_loop(self) -> None:
        await self.leave.wait()
