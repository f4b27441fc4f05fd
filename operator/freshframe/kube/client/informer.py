"""Copies of all objects of one kind, each from one list and then the events since.

Our own writes go into a copy at once, so that a pass never repeats what the last one did. A new
list is the truth, even if its versions are lower, as they are once etcd has been restored.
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
_TOO_OLD, _TOO_NEW = 410, 504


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
                    if isinstance(fault, Refused) and fault.status in (_TOO_OLD, _TOO_NEW):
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
        # Only what is heard of from now on can be newer than the list.
        earlier, self._versions = self._versions, {}
        listed, version = set(), 0
        async for page in self._api.pages(self._kind, self._labels):
            version = _version(page)
            for item in page["items"]:
                listed.add(uid := _uid(item))
                self._store(item, afresh=_version(item) < earlier.get(uid, 0))
        for uid in self.objects.keys() - listed:
            if self._versions.get(uid, 0) <= version:
                self._remove(uid)
        self._watched_to = version
        self.synced.set()

    async def _watch(self) -> None:
        async for event in self._api.watch(self._kind, self._watched_to, self._labels):
            item = event["object"]
            if event["type"] == "DELETED":
                self._remove(_uid(item))
            elif event["type"] != "BOOKMARK":
                self._store(item)
            self._watched_to = _version(item)

    def _store(self, item: Json, afresh: bool = False) -> None:
        uid, version = _uid(item), _version(item)
        if version <= self._versions.get(uid, 0):
            return
        before, self._versions[uid] = self.objects.get(uid), version
        value = self._read(item, None if afresh else before)
        if value is not before and value != before:
            self.objects[uid] = value
            self._on_change(value)

    def _remove(self, uid: str) -> None:
        self._versions.pop(uid, None)
        if uid in self.objects:
            self._on_change(self.objects.pop(uid))


class FedInformer(Informer[_T]):
    """Of a kind that kopf watches. kopf tells of no deletion that fell into a gap of its watch."""

    _running = False

    async def run(self) -> NoReturn:
        self._running = True
        try:
            await super().run()
        finally:
            self._running = False

    def feed(self, item: Json, deleted: bool) -> None:
        """Take one of kopf's events. A standby needs none, since it lists when it comes to lead."""
        if self._running and deleted:
            self._remove(_uid(item))
            self._versions[_uid(item)] = _version(item)  # for a list that is under way
        elif self._running:
            self.written(item)

    async def check(self, is_known: Callable[[Json, _T], bool]) -> bool:
        """List the ids, and all else if they differ. False if the server's versions have fallen."""
        if not self.synced.is_set():
            return True
        listed, same, version = 0, True, 0
        async for page in self._api.pages(self._kind, metadata_only=True):
            listed, version = listed + len(page["items"]), _version(page)
            for item in page["items"]:
                known = self.objects.get(_uid(item))
                same = same and known is not None and is_known(item["metadata"], known)
        if version < self._watched_to:
            return False
        if same and listed == len(self.objects):
            self._watched_to = version
            self._versions = {uid: self._versions.get(uid, 0) for uid in self.objects}
        else:
            await self._list()
        return True

    async def _watch(self) -> None:
        await asyncio.Event().wait()


def _uid(item: Json) -> str:
    return str(item["metadata"]["uid"])


def _version(item: Json) -> int:
    return int(item["metadata"]["resourceVersion"])
