"""The worker's pictures of objects. Those from before its time are recalled from the agent."""

import asyncio
import time
from collections.abc import Iterable

from freshframe_inference.link.messages import PictureRecall
from freshframe_inference.link.object_pictures import Picture, PictureStore
from freshframe_inference.worker.upstream import Upstream

_WAIT_SECONDS, _POLL_SECONDS = 2.0, 0.02


class EventPictures:
    def __init__(self, upstream: Upstream) -> None:
        self._upstream = upstream
        self._store = PictureStore()
        self._awaited: set[str] = set()
        self._on = True
        self.revision = self._store.revision

    def switch(self, on: bool) -> None:
        self._on = on
        if not on:
            self._store.clear()
            self._awaited.clear()

    def receive(self, picture: Picture) -> None:
        if self._on:
            self._store.put(picture)
        self._awaited.discard(picture.id)

    def recall(self, object_ids: Iterable[str]) -> None:
        lacking = tuple(each for each in dict.fromkeys(object_ids) if not self.revision(each))
        if lacking and self._on and self._upstream.connected and self._upstream.version >= 2:
            self._awaited.update(lacking)
            self._upstream.send(PictureRecall(ids=lacking))

    async def fetch(self, object_id: str) -> bytes | None:
        self.recall([object_id])
        deadline = time.monotonic() + _WAIT_SECONDS
        while object_id in self._awaited and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        return self._jpeg(object_id)

    def wait_for(self, object_id: str) -> bytes | None:
        """For a sink's thread: it blocks for a moment if the picture is on its way."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while object_id in self._awaited and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        return self._jpeg(object_id)

    def _jpeg(self, object_id: str) -> bytes | None:
        self._awaited.discard(object_id)
        return picture.jpeg if (picture := self._store.get(object_id)) else None
