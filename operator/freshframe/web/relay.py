"""Passes workers' events on to any number of viewers.

A worker has at most one connection for results and one for pictures, however many watch, and none
while nobody does. A viewer that falls behind skips to the newest, and holds up no other.
"""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from freshframe.control.view import View
from freshframe.web.leases import Leases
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
    serial: int = 0
    """That of `newest`."""
    endpoint: Endpoint | None = None
    privacy: object = None
    reader: asyncio.Task[None] | None = None


class Relay:
    def __init__(self, workers: Workers) -> None:
        self.serial = time.time_ns() // 1000
        """Counts the events. It starts from the clock, so as to rise across a restart."""
        self._workers = workers
        self._leases = Leases(lambda key: self.watch(frozenset([key]), pictures=True))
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

    def pictures(self, keys: Iterable[str], after: int) -> list[bytes]:
        """Each stream's newest, if it came since `serial` was `after`. Asking keeps them coming."""
        found = []
        for key in self._view.streams.keys() & keys:
            self._leases.renew(key)
            subscription = self._subscriptions[_Topic(key, True)]
            if subscription.newest and not subscription.serial <= after <= self.serial:
                found.append(subscription.newest)
        return found

    async def aclose(self) -> None:
        self._leases.close()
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
            resource = streams[topic.key].resource
            privacy = resource.metadata.uid, resource.spec.privacy_masks
            if privacy != subscription.privacy:  # what it holds may show what is now masked
                subscription.privacy, subscription.newest = privacy, None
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
                        self.serial += 1
                        subscription.newest, subscription.serial = event, self.serial
                        for viewer in subscription.viewers:
                            viewer.offer(topic.key, event)
            except Fault as fault:
                _log.debug("%s", fault, extra={"stream": topic.key})
            await asyncio.sleep(RETRY_SECONDS)
