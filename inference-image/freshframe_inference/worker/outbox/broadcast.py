"""The newest result, and those who wait for the next."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from freshframe_inference.protocol import Basis, Result

MAX_READERS = 64
_BACKLOG = 32


@dataclass(frozen=True, slots=True)
class Published:
    result: Result
    jpeg: bytes


class Broadcast:
    """`on_viewers` is called when the first reader of pictures comes, and when the last goes."""

    def __init__(self, on_viewers: Callable[[], None] = lambda: None) -> None:
        self.results = Channel(lambda: None)
        self.pictures = Channel(on_viewers)
        """Only the results whose whole frame is at hand."""
        self._regions: tuple[tuple[int, int, int, int], ...] | None = None

    @property
    def readers(self) -> int:
        return self.results.readers + self.pictures.readers

    def publish(self, result: Result, jpeg: bytes) -> None:
        self.results.publish(Published(result, b""))
        self._regions = result.regions or self._regions
        if jpeg:
            # Most looks fall between two pictures, and a viewer should see them too.
            if self._regions and result.basis is not Basis.INFERRED:
                result = result.model_copy(update={"regions": self._regions})
            self.pictures.publish(Published(result, jpeg))

    def close(self) -> None:
        self.results.close()
        self.pictures.close()


class Channel:
    def __init__(self, on_readers: Callable[[], None]) -> None:
        self._on_readers = on_readers
        self.latest: Published | None = None
        self.readers = 0
        self._recent: deque[Published] = deque(maxlen=_BACKLOG)
        self._count = 0
        self._changed = asyncio.Event()
        self._closed = False

    def publish(self, published: Published) -> None:
        self.latest = published
        if self.readers:
            self._recent.append(self.latest)
            self._count += 1
        self._wake()

    async def next(self) -> None:
        await self._changed.wait()

    def close(self) -> None:
        self._closed = True
        self._wake()

    async def follow(self, interval_seconds: float = 0) -> AsyncIterator[Published]:
        """The latest result and those after it: all, or the newest once in each interval.

        A reader that falls behind loses the oldest, and delays nobody.
        """
        self.readers += 1
        try:
            self._on_readers()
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
                self._on_readers()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
