"""The history with real workers, agents and models."""

import asyncio
import contextlib
import json
import os
import signal
from datetime import UTC, datetime

import pytest

from freshframe.cli.main import main
from freshframe.control.loop import Controller
from freshframe.control.runtime import Node
from freshframe.control.tokens import Keyring
from freshframe.history import counts, queries
from freshframe.history.database import Database
from freshframe.history.values import Filter
from freshframe.local.runtime import LocalRuntime
from freshframe.resources.manifests import load_manifests
from testbed.live import live_run, until
from testbed.manifests import manifest, stream
from testbed.receivers import Mosquitto
from tests.history.samples import sequences
from tests.history.test_recording import following, listed, operator

OUTAGE_SECONDS = float(os.environ.get("FRESHFRAME_TEST_OUTAGE_SECONDS", 0))
"""At least; and in any case until some events have happened."""


def test_a_runs_file_and_its_history_have_the_same_events_to_the_last(tmp_path, capsys):
    file = tmp_path / "events.jsonl"
    with live_run(tmp_path, "run", "--camera", "demo://near", "--events", file) as run:
        run.until(lambda: file.exists() and file.read_text().count("\n") >= 2)
    written = [json.loads(line) for line in file.read_text().splitlines()]
    assert sequences(written) == list(range(1, len(written) + 1))
    entered, left = (
        {each["object"]["id"] for each in written if each["type"] == kind}
        for kind in ("ObjectEntered", "ObjectLeft")
    )
    assert entered == left

    assert main(["events", f"--history-dir={tmp_path / 'history'}", "-o=json", "--limit=999"]) == 0
    stored = map(json.loads, capsys.readouterr().out.splitlines())
    assert sorted(each["id"] for each in stored) == sorted(each["id"] for each in written)


@pytest.mark.slow
@pytest.mark.timeout(600 + OUTAGE_SECONDS)
async def test_every_event_arrives_in_order_across_an_outage_of_the_operator_and_a_move(tmp_path):
    keyring, happened = Keyring(b"key"), set()
    lines = [{"name": "middle", "points": [[50, 0], [50, 100]]}]
    site = manifest(tmp_path, stream("gate", "demo://near", models=["demo-small"], lines=lines))
    runtime = LocalRuntime(load_manifests([site]), [Node("a", 500)], keyring)
    runtime.on_event = lambda key, line: happened.add(json.loads(line)["sequence"])

    @contextlib.asynccontextmanager
    async def new_operator():
        controller = Controller(runtime, keyring)
        running = asyncio.create_task(controller.run())
        try:
            async with operator(controller, tmp_path / "history") as client:
                yield client
        finally:
            running.cancel()
            await asyncio.wait([running])

    async def more_events():
        count = len(happened)
        await asyncio.to_thread(until, lambda: len(happened) >= count + 4)

    def nodes():
        return [worker.node for worker in runtime.streams["default/gate"].workers.values()]

    async with runtime.running(lambda: None):
        async with new_operator() as client, following(client, "0") as take:
            got, last_id = await take(3)
        await asyncio.sleep(OUTAGE_SECONDS)
        await more_events()
        before_the_return = len(happened)
        async with new_operator() as client, following(client, last_id) as take:
            runtime.nodes = [Node("b", 500)]
            await asyncio.to_thread(until, lambda: nodes() == ["b"])
            await more_events()
            total = len(happened)
            got += (await take(total - len(got)))[0]
            pictured = [each for each in await listed(client, 1) if "picture" in each]
    print(f"{total} events, {before_the_return} before the return; {len(pictured)} with pictures")
    assert got == list(range(1, total + 1))
    assert any(3 < each["sequence"] <= before_the_return for each in pictured)


@pytest.mark.slow
async def test_counts_equal_the_stored_crossings_and_totals_never_fall_until_reset(tmp_path):
    broker, keyring = Mosquitto(tmp_path), Keyring(b"key")

    def published():
        lines = (json.loads(text).get("lines") for text in broker.on("/counts"))
        return [each["middle"]["forward"] + each["middle"]["backward"] for each in lines if each]

    def stored():
        with contextlib.closing(Database(tmp_path)) as file, file.transaction() as db:
            crossed = queries.page(db, Filter(types=("LineCrossed",)), None, 9999).events
            assert counts.totals(db, Filter()).total() == len(crossed)
            return len(crossed)

    async def one_more():
        count = stored()
        await asyncio.to_thread(until, lambda: stored() > count and published()[-1] >= stored())

    @contextlib.asynccontextmanager
    async def run(**line):
        lines = [{"name": "middle", "points": [[50, 0], [50, 100]], **line}]
        sinks = [{"name": "home", "mqtt": {"url": broker.url}, "send": "Never"}]
        gate = stream("gate", "demo://near", models=["demo-small"], lines=lines, sinks=sinks)
        runtime = LocalRuntime(
            load_manifests([manifest(tmp_path, gate)]), [Node("a", 500)], keyring
        )
        controller = Controller(runtime, keyring)
        async with runtime.running(controller.wake), operator(controller, tmp_path):
            running = asyncio.create_task(controller.run())
            try:
                yield runtime, runtime.streams["default/gate"]
            finally:
                running.cancel()
                await asyncio.wait([running])

    with contextlib.ExitStack() as stack:
        broker.start()
        stack.callback(broker.stop)
        async with run() as (runtime, gate):
            await one_more()
            runtime.nodes = [Node("b", 500)]
            await asyncio.to_thread(until, lambda: [w.node for w in gate.workers.values()] == ["b"])
            await one_more()
            for child in (gate.agent, *(worker.child for worker in gate.workers.values())):
                os.kill(child.process.pid, signal.SIGKILL)
            await one_more()
            await one_more()
        assert published() == sorted(published())
        broker.stop()
        broker.start()  # with nothing retained, so that only the history knows
        before = stored()
        async with run():
            await one_more()
        assert published()[0] >= before
        broker.messages.clear()
        async with run(countSince=datetime.now(UTC).isoformat()):
            await asyncio.to_thread(until, published)
        assert published()[0] < before
