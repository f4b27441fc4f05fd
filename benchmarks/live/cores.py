"""Keeps a virtual machine's sleeping cores out of the figures."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator
from pathlib import Path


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
