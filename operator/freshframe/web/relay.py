"""Passes workers' events on to any number of viewers.

A worker has at most one connection for results and one for pictures, however many watch, and none
while nobody does. A viewer that falls behind skips to the newest, and holds up no other.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from freshframe.control.view import View
from freshframe.web.workers import Endpoint, Workers
from freshframe_inference.protocol import Fault

PICTURE_INTERVAL_SECONDS = 0.25
RETRY_SECONDS = 1.0
BACKLOG = 8
"""The results of one stream that may wait for a viewer. Of pictures, only one does."""

_log = logging.getLogger(__name__)


class Viewer:
    def __init__(self, keys: frozenset[str] | None, pictures: bool) -> None:
        self.keys = keys
        """None is every stream, present and to come."""
        self.pictures = pictures
        self.ended = False
        self._waiting: dict[str, deque[bytes]] = {}
        self._changed = asyncio.Event()

    def offer(self, key: str, event: bytes) -> None:
        if key not in self._waiting:
            self._waiting[key] = deque(maxlen=1 if self.pictures else BACKLOG)
        self._waiting[key].append(event)
        self._changed.set()

    def end(self) -> None:
        self.ended = True
        self._changed.set()

    async def take(self) -> list[bytes]:
        """All that waits, once there is something or the end has come."""
        await self._changed.wait()
        self._changed.clear()
        waiting, self._waiting = self._waiting, {}
        return [event for events in waiting.values() for event in events]


class _Topic(NamedTuple):
    key: str
    pictures: bool


@dataclass
class _Subscription:
    viewers: set[Viewer] = field(default_factory=set)
    newest: bytes | None = None
    endpoint: Endpoint | None = None
    reader: asyncio.Task[None] | None = None


class Relay:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._view = View()
        self._viewers: set[Viewer] = set()
        self._subscriptions: dict[_Topic, _Subscription] = {}
        self._readers: set[asyncio.Task[None]] = set()

    def follow(self, view: View) -> None:
        """Take note of streams that have come, gone or moved."""
        self._view = view
        self._reconcile()

    @contextlib.contextmanager
    def watch(self, keys: frozenset[str] | None, pictures: bool) -> Iterator[Viewer]:
        viewer = Viewer(keys, pictures)
        self._viewers.add(viewer)
        try:
            self._reconcile()
            yield viewer
        finally:
            self._viewers.discard(viewer)
            self._reconcile()

    async def aclose(self) -> None:
        for viewer in self._viewers:
            viewer.end()
        self.follow(View())
        await asyncio.gather(*self._readers, return_exceptions=True)

    def _reconcile(self) -> None:
        streams = self._view.streams
        audiences: dict[_Topic, set[Viewer]] = {}
        for viewer in self._viewers:
            for key in streams if viewer.keys is None else viewer.keys & streams.keys():
                audiences.setdefault(_Topic(key, viewer.pictures), set()).add(viewer)
        for topic in self._subscriptions.keys() - audiences.keys():
            self._point(topic, self._subscriptions.pop(topic), None)
        for topic, viewers in audiences.items():
            subscription = self._subscriptions.setdefault(topic, _Subscription())
            if subscription.newest:
                for newcomer in viewers - subscription.viewers:
                    newcomer.offer(topic.key, subscription.newest)
            subscription.viewers = viewers
            self._point(topic, subscription, self._workers.endpoint(streams[topic.key]))

    def _point(self, topic: _Topic, subscription: _Subscription, endpoint: Endpoint | None) -> None:
        if endpoint == subscription.endpoint:
            return
        if subscription.reader:
            subscription.reader.cancel()
        subscription.endpoint, subscription.reader = endpoint, None
        if endpoint:
            subscription.reader = asyncio.create_task(self._read(topic, subscription, endpoint))
            self._readers.add(subscription.reader)
            subscription.reader.add_done_callback(self._readers.discard)

    async def _read(self, topic: _Topic, subscription: _Subscription, endpoint: Endpoint) -> None:
        path = "/v1/results"
        path += f"?picture=true&interval={PICTURE_INTERVAL_SECONDS}" if topic.pictures else ""
        # A result names only its stream. The namespace is spliced in, to save parsing each one.
        ending = f',"namespace":"{topic.key.partition("/")[0]}"}}'.encode()
        while True:
            try:
                async for data in self._workers.events(endpoint, path):
                    event = data[:-1] + ending
                    if data.endswith(b"}") and event != subscription.newest:
                        subscription.newest = event
                        for viewer in subscription.viewers:
                            viewer.offer(topic.key, event)
            except Fault as fault:
                _log.debug("%s", fault, extra={"stream": topic.key})
            await asyncio.sleep(RETRY_SECONDS)
