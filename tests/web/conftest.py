import contextlib

import httpx
import pytest

from freshframe.web import board, recorder, relay
from tests.web import stage
from tests.web.browser import DESKTOP, chromium_page


@pytest.fixture
def controller(monkeypatch):
    monkeypatch.setattr(board, "POLL_SECONDS", 0.005)
    monkeypatch.setattr(relay, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(recorder, "PAGE_INTERVAL_SECONDS", 0)
    return stage.Controller()


@pytest.fixture
async def start_worker():
    async with contextlib.AsyncExitStack() as stack:

        async def start(key="default/gate"):
            worker = stage.Worker(stage.resource(key))
            await worker.start()
            stack.push_async_callback(worker.stop)
            return worker

        yield start


@pytest.fixture
async def worker(start_worker, controller):
    started = await start_worker()
    controller.show(started.view)
    return started


@pytest.fixture
async def client(controller, worker):
    """Holds the token of a server that shows the one stream default/gate."""
    headers = {"Authorization": "Bearer sesame"}
    async with (
        stage.served(controller, "sesame") as url,
        httpx.AsyncClient(
            base_url=url, headers=headers, timeout=60, trust_env=False, verify=False
        ) as session,
    ):
        yield session


@pytest.fixture
def window():
    return DESKTOP


@pytest.fixture
async def page(window):
    async with chromium_page(**window, timezone_id="UTC") as opened:
        yield opened


@pytest.fixture
async def url(controller):
    async with stage.served(controller) as address:
        yield address
