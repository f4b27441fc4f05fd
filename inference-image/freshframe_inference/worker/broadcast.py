"""The newest result, and those who wait for the next."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass

from freshframe_inference.protocol import Result

MAX_READERS = 64
_BACKLOG = 32


@dataclass(frozen=True, slots=True)
class Published:
    result: Result
    jpeg: bytes


class Broadcast:
    def __init__(self) -> None:
        self.latest: Published | None = None
        self.readers = 0
        self._recent: deque[Published] = deque(maxlen=_BACKLOG)
        self._count = 0
        self._changed = asyncio.Event()
        self._closed = False

    def publish(self, result: Result, jpeg: bytes) -> None:
        self.latest = Published(result, jpeg)
        if self.readers:
            self._recent.append(self.latest)
            self._count += 1
            self._wake()

    def close(self) -> None:
        self._closed = True
        self._wake()

    async def follow(self, interval_seconds: float = 0) -> AsyncIterator[Published]:
        """The latest result and those after it: all, or the newest once in each interval.

        A reader that falls behind loses the oldest, and delays nobody.
        """
        self.readers += 1
        try:
            seen = self._count
            if self.latest:
                yield self.latest
            while not self._closed or seen < self._count:
                if interval_seconds:
                    await asyncio.sleep(interval_seconds)
                if seen == self._count and not self._closed:
                    await self._changed.wait()
                if behind := min(self._count - seen, 1 if interval_seconds else _BACKLOG):
                    seen = self._count - behind + 1
                    yield self._recent[-behind]
        finally:
            self.readers -= 1
            if not self.readers:
                self._recent.clear()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
