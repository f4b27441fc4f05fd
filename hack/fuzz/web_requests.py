"""Fuzz the queries, headers and bodies of a local run's API, on a server of its own. Needs atheris.

PYTHONPATH=. python hack/fuzz/web_requests.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import asyncio
import contextlib
import json
import logging
import sys
import tempfile
from pathlib import Path

import atheris
from edits import FLAGS, edited

with atheris.instrument_imports(include=["freshframe.web", "freshframe.history"]):
    from freshframe.control.view import StreamView
    from freshframe.history import History, HistorySettings
    from tests.history.samples import event
    from tests.web import stage

EMPTY = {"zones": [], "lines": [], "ignore": []}
ZONE = {"name": "z", "polygon": [[0, 0], [100, 0], [50, 90]]}
SHAPES = json.dumps({"base": EMPTY, "wanted": EMPTY | {"zones": [ZONE]}})
TIMES = "since=2026-12-20T10:00:00Z&until=2026-12-21T10:00:00%2B01:00"
HEADERS = " HTTP/1.1\r\nHost: localhost:80\r\nOrigin: http://localhost:80\r\n"
SAMPLES = [
    f"{request}{HEADERS}{headers}\r\n{body}"
    for request, headers, body in (
        (f"GET /api/v1/events?stream=default/gate&class=a&before=1_2&limit=5&{TIMES}", "", ""),
        (f"GET /api/v1/counts?by=day&timeZone=Europe/Berlin&line=a&{TIMES}", "", ""),
        (f"GET /api/v1/alerts?rule=r&zone=z&namespace=n&before=-1_2&{TIMES}", "", ""),
        ("GET /api/v1/events/live?after=1&type=LineCrossed", "Last-Event-ID: 2\r\n", ""),
        ("GET /api/v1/pictures?stream=default/gate&after=1", "X-FreshFrame-Token: t\r\n", ""),
        ("GET /api/v1/streams/default/gate/objects/o-1/picture", "Authorization: Bearer t\r\n", ""),
        ("GET /api/v1/alerts/a1/clip", "Range: bytes=0-1\r\nSec-Fetch-Site: none\r\n", ""),
        ("PUT /api/v1/rules/default/r/armed", "Content-Type: application/json\r\n", "true"),
        ("PUT /api/v1/streams/default/gate/geometry", "Content-Type: application/json\r\n", SHAPES),
    )
]
WORDS = ("9" * 18, "9" * 5000, "0001-01-01T00:00:00%2B23:00", "9999-12-31T23:59:59-23:00", "%00")
WORDS += ("%ED%A0%80", "%2F", "../", "1e999", "NaN", "null", '"\\ud800"', "[" * 2000, "-", "[::1")

FOLDER, RUNNER = tempfile.TemporaryDirectory(), asyncio.Runner()
FILES, SERVING = stage.files(Path(FOLDER.name)), contextlib.AsyncExitStack()


async def start() -> int:
    settings, controller = HistorySettings(Path(FOLDER.name, "history")), stage.Controller()
    async with History(settings) as history:
        crossing = event(1, "LineCrossed", line="a", direction="Forward")
        await history.add("default/gate", [crossing], [])
    controller.show(StreamView(stage.resource(), None, None))
    served = stage.served(controller, history=settings, files=FILES, arm=lambda *_: None)
    return int((await SERVING.enter_async_context(served)).rpartition(":")[2])


async def status_of(request: bytes) -> int:
    head, _, body = request.partition(b"\r\n\r\n")
    reader, writer = await asyncio.open_connection("127.0.0.1", PORT)
    with contextlib.closing(writer):
        writer.write(b"%b\r\nContent-Length: %d\r\n\r\n%b" % (head, len(body), body))
        return int((await reader.readline()).split()[1])


def check(data: bytes) -> None:
    """No request is the server's own error. With no worker, 503 is right."""
    stage.files(Path(FOLDER.name))
    request = edited(SAMPLES, WORDS, data)
    assert RUNNER.run(status_of(request)) != 500, request[:1000]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    PORT = RUNNER.run(start())
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
