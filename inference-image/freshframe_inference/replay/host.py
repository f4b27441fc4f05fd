"""A machine for a worker on which real models run, and take the time that the cost table gives."""

import asyncio
import random
from collections.abc import Callable
from typing import TypeVar

from freshframe_inference.models import Abort, Aborted, Findings, Model, load_model
from freshframe_inference.models.arrays import Image
from freshframe_inference.models.download import Progress
from freshframe_inference.models.files import locate
from freshframe_inference.process import clock
from freshframe_inference.protocol import ModelConfig
from freshframe_inference.replay.costs import CallCost, CostTable
from freshframe_inference.worker.host import Executor, Host

_ABORT_SECONDS = 0.002
"""How soon a run that is told to stop does."""
_T = TypeVar("_T")


class VirtualHost(Host):
    """`time_of_day` is that of the recording. Workers do not slow each other, as on many cores."""

    def __init__(
        self, boot_id: str, costs: CostTable, time_of_day: Callable[[float], float]
    ) -> None:
        self.boot_id, self.random, self.loop_clock = boot_id, random.Random(boot_id), None
        self.overhead_seconds = 0.0
        """What the event loop has been charged for messages."""
        self._costs, self._time_of_day = costs, time_of_day
        self._started_at = clock.now()
        self._threads: list[_VirtualThread] = []

    def time_of_day(self, at: float) -> float:
        return self._time_of_day(at)

    def process_seconds(self) -> float:
        idle = self._costs.worker.idle_cores * (clock.now() - self._started_at)
        return idle + self.overhead_seconds + sum(each.cpu_clock() for each in self._threads)

    def thread_seconds(self) -> float:
        return self._working.charged_seconds

    def device_seconds(self) -> float:
        return self.thread_seconds()

    def executor(self, name: str) -> Executor:
        self._threads.append(thread := _VirtualThread())
        return thread

    def load_model(self, config: ModelConfig, progress: Progress) -> Model:
        return self.charged(load_model(config, progress), self._costs.of_model(locate(config)))

    def charged(self, model: Model, cost: CallCost) -> Model:
        infer = model.infer

        def paid(image_bgr: Image, min_score: float, abort: Abort | None = None) -> Findings:
            width, height = model.fixed_size or image_bgr.shape[1::-1]
            self._working.charged_seconds += cost.of(width * height)
            self._working.abort = abort
            return infer(image_bgr, min_score, abort)

        model.infer = paid  # type: ignore[method-assign]
        return model

    @property
    def _working(self) -> "_VirtualThread":
        return next(each for each in self._threads if each.is_working)


class _VirtualThread:
    """It does a job at once, and keeps back the outcome until the job's charge has gone by."""

    def __init__(self) -> None:
        self.charged_seconds = 0.0
        self.is_working = False
        self.abort: Abort | None = None
        self._ends_at = 0.0
        self._turn = asyncio.Lock()

    def cpu_clock(self) -> float:
        return self.charged_seconds - self._seconds_left

    async def run(self, job: Callable[[], _T]) -> _T:
        async with self._turn:
            before, self.is_working, self.abort = self.charged_seconds, True, None
            try:
                return job()
            finally:
                self.is_working = False
                self._ends_at = clock.now() + self.charged_seconds - before
                await self._finish()

    async def _finish(self) -> None:
        while left := self._seconds_left:
            if self.abort and self.abort.aborted:
                self.charged_seconds, self._ends_at = self.cpu_clock(), 0
                raise Aborted
            await asyncio.sleep(min(left, _ABORT_SECONDS) if self.abort else left)

    @property
    def _seconds_left(self) -> float:
        return max(self._ends_at - clock.now(), 0)
