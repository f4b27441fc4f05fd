"""An API server in memory, behind the interface of `Api`, with injected errors."""

import asyncio
import copy
import itertools
import json
import re
from collections import defaultdict

from freshframe.kube.client.api import Refused, Unreachable

_PATH = re.compile(r"/apis?(?:/[a-z0-9.]+\.[a-z]+)?/v[a-z0-9]+(?:/namespaces/([^/]+))?/(.*)")


def merge(target, patch):
    for key, value in patch.items():
        if value is None:
            target.pop(key, None)
        elif isinstance(value, dict):
            merge(target.setdefault(key, {}), value)
        else:
            target[key] = value


def refusal(status, message=""):
    return Refused(status, json.dumps({"message": message}).encode())


class FakeApi:
    """Objects are kept by plural and name. `admit` may change a pod, or raise."""

    server_time = None

    def __init__(self):
        self.objects = defaultdict(dict)
        self.writes = []
        self.lists = 0
        self.admit = lambda pod: None
        self.on_delete = lambda pod: None
        self.next_error = lambda: None
        """Gives None, "refused", "unreachable", or "unanswered" for a write that is made."""
        self.watches_paused = False
        self._versions = itertools.count(1)
        self._events = defaultdict(list)
        self._oldest_version = 0
        self._changed = asyncio.Event()

    # What the rest of the cluster does.

    def put(self, plural, item):
        version = next(self._versions)
        metadata = item["metadata"]
        metadata.setdefault("uid", f"uid-{version}")
        metadata.setdefault("creationTimestamp", f"{version:09}")
        metadata["resourceVersion"] = str(version)
        self.objects[plural][metadata["name"]] = item
        self._tell(plural, "MODIFIED", item)
        return copy.deepcopy(item)

    def edit(self, plural, name, **patch):
        item = self.objects[plural][name]
        merge(item, patch)
        if "spec" in patch and "generation" in item["metadata"]:
            item["metadata"]["generation"] += 1
        return self.put(plural, item)

    def remove(self, plural, name):
        item = self.objects[plural].pop(name)
        item["metadata"]["resourceVersion"] = str(next(self._versions))
        self._tell(plural, "DELETED", item)

    def compact(self):
        """Forget the events so far, so that a watch that is behind must list again."""
        self._oldest_version = next(self._versions)
        self.wake_watches()

    def backup(self):
        return copy.deepcopy(self.objects), next(self._versions)

    def restore(self, backup):
        """As etcd's is: the versions fall, and a watch that is ahead of them stays silent."""
        self.objects, version = backup
        self._versions, self._events = itertools.count(version), defaultdict(list)

    def wake_watches(self):
        self._changed.set()
        self._changed = asyncio.Event()

    def _tell(self, plural, kind, item):
        self._events[plural].append(
            (int(item["metadata"]["resourceVersion"]), kind, json.dumps(item))
        )
        self.wake_watches()

    # What the operator does.

    async def pages(self, kind, labels="", metadata_only=False):
        self.lists += not metadata_only
        items = copy.deepcopy(list(self.objects[kind.plural].values()))
        yield {"metadata": {"resourceVersion": str(next(self._versions))}, "items": items}

    async def watch(self, kind, version, labels=""):
        events, oldest = self._events[kind.plural], self._oldest_version
        for index in itertools.count(sum(event[0] <= version for event in events)):
            while index == len(events) or self.watches_paused:
                await self._changed.wait()
            if self._oldest_version > oldest:
                raise refusal(410)
            yield {"type": events[index][1], "object": json.loads(events[index][2])}

    async def write(self, method, path, body, content_type=None):
        await self.call(method, path, body)

    async def call(self, method, path, body=None, **_):
        error = self.next_error()
        if error == "refused":
            raise refusal(500)
        if error != "unreachable":
            answer = self._answer(
                method, path, json.loads(body if isinstance(body, bytes) else json.dumps(body))
            )
        if error:
            raise Unreachable("ApiUnreachable", "timed out")
        return answer

    def _answer(self, method, path, body):
        plural, name, part = [*_PATH.fullmatch(path)[2].split("/"), None, None][:3]
        if method != "GET":
            self.writes.append((method, plural, part))
        if method == "POST":
            if body["metadata"]["name"] in self.objects[plural]:
                raise refusal(409, "already exists")
            if plural == "pods":
                self.admit(body)
            return self.put(plural, body)
        if (item := self.objects[plural].get(name)) is None:
            raise refusal(404)
        if method == "GET":
            return copy.deepcopy(item)
        if method == "DELETE":
            self.on_delete(item)
            item["metadata"]["deletionTimestamp"] = "now"
        elif part == "status":
            item["status"] = body[1]["value"]
        elif part == "resize":
            item = copy.deepcopy(item)
            merge(item["spec"]["containers"][0], body["spec"]["containers"][0])
            self.admit(item)
        else:
            merge(item, body)
        return self.put(plural, item)
