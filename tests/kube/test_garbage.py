"""The operator collects by the clock, so nothing may be left for a threshold to find."""

import asyncio
import gc
import weakref

from freshframe.kube import operator


class Connection:
    def __init__(self):
        self.transport = self


async def test_a_cycle_that_outlived_a_collection_is_freed_too(monkeypatch):
    monkeypatch.setattr(operator, "_COLLECT_SECONDS", 0)
    connection = Connection()
    gc.collect(1)
    freed = weakref.ref(connection)
    gc.disable()
    collecting = asyncio.create_task(operator._collect_garbage())
    try:
        del connection
        for _ in range(20):
            await asyncio.sleep(0)
        assert freed() is None
    finally:
        collecting.cancel()
        gc.enable()
