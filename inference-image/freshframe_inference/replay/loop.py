"""An event loop whose clock jumps to the next timer whenever nothing is ready to run."""

import asyncio
import selectors
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

_TICK_SECONDS = 1e-6
"""The least that a round of the loop takes, or a wait that rounds to nothing would never end."""
_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")


class _Skipping(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("every task of the replay waits, and none for a time")
        self.now += max(timeout, _TICK_SECONDS)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """It does no I/O and has no threads, so the same program always runs in the same order."""

    def __init__(self) -> None:
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self) -> float:
        return self._skipping.now

    def run_in_executor(
        self, executor: Any, func: Callable[[*_Arguments], _T], *args: *_Arguments
    ) -> asyncio.Future[_T]:
        done: asyncio.Future[_T] = self.create_future()
        try:
            done.set_result(func(*args))
        except Exception as error:
            done.set_exception(error)
        return done

    def _write_to_self(self) -> None:
        """There is no sleep to wake from."""
