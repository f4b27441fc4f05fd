"""Keeps live frames on as many threads as the plan allows, and tells what they gain."""

import asyncio
import logging

from freshframe_inference.protocol import Fault, Threading
from freshframe_inference.worker.budget.shares import Shares
from freshframe_inference.worker.model_set import ModelSet

_log = logging.getLogger(__name__)


class Threads:
    def __init__(self, shares: Shares) -> None:
        self._shares = shares
        self._wanted: tuple[ModelSet, int] | None = None
        self._changed = asyncio.Event()

    def allow(self, model_set: ModelSet, threads: int) -> int:
        """Returns how many of them it can use."""
        threads = 1 if model_set.stream.on_device else min(threads, self._shares.host.cores)
        self._shares.meter(model_set.stream.on_device, threads)
        if self._wanted != (model_set, threads):
            self._wanted = model_set, threads
            self._changed.set()
        return threads

    def measured(self, model: str) -> Threading | None:
        if self._wanted is None or self._wanted[0].stream.on_device or self._shares.host.cores == 1:
            return None
        speedup = self._wanted[0].live[model].speedup
        return Threading(
            cores=self._shares.host.cores,
            parallelism=round(self._shares.serving.parallelism, 2),
            speedup=speedup and round(speedup, 2),
        )

    async def run(self) -> None:
        while await self._changed.wait():
            self._changed.clear()
            assert self._wanted
            model_set, threads = self._wanted
            if threads != model_set.threads:
                try:
                    await self._shares.loading.run(model_set.use_threads, threads)
                except (Fault, OSError) as error:
                    _log.warning("staying on one thread: %s", error)
