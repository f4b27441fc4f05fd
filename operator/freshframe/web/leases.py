"""Keeps something open for as long as pages go on asking for it.

A page polls and holds no connection, since a browser has only six for all of its windows.
"""

import asyncio
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

LEASE_SECONDS = 10.0


class Leases:
    def __init__(self, opened: Callable[[str], AbstractContextManager[object]]) -> None:
        self._opened = opened
        self._held: dict[str, tuple[ExitStack, asyncio.TimerHandle]] = {}

    def renew(self, key: str) -> None:
        if key in self._held:
            stack, timer = self._held[key]
            timer.cancel()
        else:
            stack = ExitStack()
            stack.enter_context(self._opened(key))
        timer = asyncio.get_running_loop().call_later(LEASE_SECONDS, self._release, key)
        self._held[key] = stack, timer

    def close(self) -> None:
        for key in list(self._held):
            self._release(key)

    def _release(self, key: str) -> None:
        stack, timer = self._held.pop(key)
        timer.cancel()
        stack.close()
