"""All that a worker takes from the machine under it, and that a replay must stand in for."""

import asyncio
import os
import random
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol, TypeVar

from freshframe_inference.models import Model, device_time, load_model
from freshframe_inference.models.download import Progress
from freshframe_inference.process.wall_clock import WallClock
from freshframe_inference.protocol import ModelConfig

CpuClock = Callable[[], float]
_T = TypeVar("_T")


class Executor(Protocol):
    """One thread, which runs one job at a time."""

    @property
    def cpu_clock(self) -> CpuClock | None:
        """None where the system tells a thread's CPU time to that thread alone."""

    async def run(self, job: Callable[[], _T]) -> _T: ...


class Host:
    def __init__(self) -> None:
        self.boot_id = secrets.token_hex(6)
        self.random, self._wall = random.Random(), WallClock()
        self.loop_clock = _cpu_clock(threading.get_ident())

    @property
    def cores(self) -> int:
        """Those that it can use, which takes a system that tells each thread's CPU time."""
        if self.loop_clock and hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return 1

    def time_of_day(self, at: float) -> float:
        """Unix time, of a moment on the monotonic clock."""
        return self._wall.now() - (time.monotonic() - at)

    def process_seconds(self) -> float:
        return time.process_time()

    def thread_seconds(self) -> float:
        return time.thread_time()

    def device_seconds(self) -> float:
        return device_time()

    def executor(self, name: str) -> Executor:
        return _Thread(name)

    def load_model(self, config: ModelConfig, progress: Progress) -> Model:
        return load_model(config, progress)


class _Thread:
    def __init__(self, name: str) -> None:
        self._pool = ThreadPoolExecutor(1, name)
        self.cpu_clock = _cpu_clock(self._pool.submit(threading.get_ident).result())

    async def run(self, job: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, job)


def _cpu_clock(thread: int) -> CpuClock | None:
    if not hasattr(time, "pthread_getcpuclockid"):
        return None
    return partial(time.clock_gettime, time.pthread_getcpuclockid(thread))
