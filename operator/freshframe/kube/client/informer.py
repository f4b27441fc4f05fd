"""A copy of all objects of one kind, from one list and then a watch.

Our own writes go into the copy at once, so that a pass never repeats what the last one did.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Generic, NoReturn, TypeVar

from freshframe.kube.client.api import Api, Json, Kind, Refused
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_RETRY_SECONDS = 1
_EXPIRED = 410


class Informer(Generic[_T]):
    """`read` makes our value of an object. It is given the last one, which it may give back."""

    def __init__(
        self,
        api: Api,
        kind: Kind,
        read: Callable[[Json, _T | None], _T],
        on_change: Callable[[_T], None],
        labels: str = "",
    ) -> None:
        self.objects: dict[str, _T] = {}
        """By uid."""
        self.synced = asyncio.Event()
        self._api = api
        self._kind = kind
        self._read = read
        self._on_change = on_change
        self._labels = labels
        self._versions: dict[str, int] = {}
        self._watched_to = 0

    async def run(self) -> NoReturn:
        try:
            while True:
                try:
                    if not self._watched_to:
                        await self._list()
                    await self._watch()
                except Fault as fault:
                    if isinstance(fault, Refused) and fault.status == _EXPIRED:
                        self._watched_to = 0
                    log.warning("cannot watch %s: %s", self._kind.plural, fault)
                    await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self.synced.clear()
            self._watched_to = 0

    def written(self, item: Json) -> None:
        """The server's answer to a write. The watch may be past it, and past its deletion."""
        if _version(item) > self._watched_to:
            self._store(item)

    async def _list(self) -> None:
        listed, version = set(), 0
        async for page in self._api.pages(self._kind, self._labels):
            version = _version(page)
            for item in page["items"]:
                listed.add(item["metadata"]["uid"])
                self._store(item)
        for uid in self.objects.keys() - listed:
            if self._versions[uid] <= version:
                self._remove(uid)
        self._watched_to = version
        self.synced.set()

    async def _watch(self) -> None:
        async for event in self._api.watch(self._kind, self._watched_to, self._labels):
            item = event["object"]
            if event["type"] == "DELETED":
                self._remove(item["metadata"]["uid"])
            elif event["type"] != "BOOKMARK":
                self._store(item)
            self._watched_to = _version(item)

    def _store(self, item: Json) -> None:
        uid, version = item["metadata"]["uid"], _version(item)
        if version <= self._versions.get(uid, 0):
            return
        before, self._versions[uid] = self.objects.get(uid), version
        if (value := self._read(item, before)) != before:
            self.objects[uid] = value
            self._on_change(value)

    def _remove(self, uid: str) -> None:
        if self._versions.pop(uid, None):
            self._on_change(self.objects.pop(uid))


def _version(item: Json) -> int:
    return int(item["metadata"]["resourceVersion"])
