"""Keeps a busy host out of the figures."""

import asyncio
import contextlib
import multiprocessing
import os
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import psutil

_MOST_STOLEN_PERCENT = 3
_TRIES = 10
_P = ParamSpec("_P")
_T = TypeVar("_T")


def undisturbed(
    run: Callable[_P, Coroutine[Any, Any, _T]], *args: _P.args, **kwargs: _P.kwargs
) -> _T:
    """A run from which no hypervisor stole time. The others are thrown away unscored."""
    for _ in range(_TRIES):
        with cores_awake():
            psutil.cpu_times_percent()
            outcome = asyncio.run(run(*args, **kwargs))
            stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        if stolen <= _MOST_STOLEN_PERCENT:
            return outcome
        print(f"the host took {stolen:.0f}% of the CPU; running again", flush=True)
    raise SystemExit("this machine is too busy to measure on")


@contextlib.contextmanager
def cores_awake() -> Iterator[None]:
    """A virtual core that sleeps must queue on its host to wake, so keep each one spinning."""
    fork = multiprocessing.get_context("fork")
    spinners = [
        fork.Process(target=_spin, args=(core, os.getpid())) for core in os.sched_getaffinity(0)
    ]
    for spinner in spinners:
        spinner.start()
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.join()


def _spin(core: int, parent: int) -> None:
    """Gives way to all other work."""
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    # Linux may first divide the CPU evenly between sessions, whatever their priorities.
    os.setsid()
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text("19")
    while os.getppid() == parent:
        os.sched_yield()
