"""Writes statuses, and the Events that tell of their changes."""

import asyncio
import contextlib
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

from freshframe.kube.client.api import EVENTS, JSON_PATCH, POOLS, RULES, STREAMS, Api, Json, Refused
from freshframe.kube.objects import labels
from freshframe.kube.reading.snapshot import Cache, Invalid, Snapshot
from freshframe.resources import API_VERSION, AlertRule, EdgePool, VideoStream, VideoStreamStatus
from freshframe.resources.base import Condition, Status
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

_KINDS = {"VideoStream": STREAMS, "EdgePool": POOLS, "AlertRule": RULES}
_ROUTINE_REASONS = STARTING_REASONS | {
    "Resizing",
    "Suspended",
    "AwaitingDevice",
    "NothingFoundYet",
    "NothingWantedYet",
}
_ROUTINE_AT_START = "AgentNotConnected"
_LOG_FIELDS = {
    "VideoStream": "stream",
    "EdgePool": "pool",
    "InferenceModel": "model",
    "AlertRule": "rule",
    "StreamPreset": "preset",
    "Node": "node",
}
_WAITING_EVENTS = 1000


@dataclass(frozen=True)
class KubeEvent:
    reason: str
    message: str
    warning: bool = False


def events_of(old: Status, new: Status) -> Iterator[KubeEvent]:
    """What deserves an Event: a fault, its end, and a new setting. A resize is routine."""
    told = set()
    for condition in new.conditions:
        before = old.condition(condition.type)
        if (before and before.reason == condition.reason) or condition.reason in told:
            continue
        if condition.reason == _ROUTINE_AT_START and not (before and before.status == "True"):
            continue
        mended = condition.status == "True" and (condition.type == "Ready" or _is_fault(before))
        if mended or _is_fault(condition):
            told.add(condition.reason)
            message = condition.message or f"{condition.type} is {condition.status}"
            yield KubeEvent(condition.reason, message, warning=not mended)
        elif condition.reason == "Suspended":
            yield KubeEvent(condition.reason, condition.message)
        elif condition.reason in ("AvoidingNode", "NodeOverloaded"):
            yield KubeEvent(condition.reason, condition.message, warning=True)
    if isinstance(old, VideoStreamStatus) and isinstance(new, VideoStreamStatus):
        was, now = old.assignment, new.assignment
        if now and was and was.node != now.node:
            yield KubeEvent("Moved", f"from {was.node} to {now.node}")
        left, reached = (each.agent and each.agent.node for each in (old, new))
        if left and reached and left != reached:
            yield KubeEvent("AgentMoved", f"from {left} to {reached}")
        if _setting(new) != _setting(old) and now:
            yield KubeEvent("Assigned", f"{_setting(new)}, on {now.node} with {now.cpu} of CPU")


def _is_fault(condition: Condition | None) -> bool:
    return bool(
        condition and condition.status == "False" and condition.reason not in _ROUTINE_REASONS
    )


def _setting(status: VideoStreamStatus) -> str | None:
    given = status.assignment
    return f"{given.model} at {given.resolution} px under {given.policy}" if given else None


class Publisher:
    def __init__(self, api: Api, cache: Cache) -> None:
        self._api = api
        self._cache = cache
        self._events: asyncio.Queue[Json] = asyncio.Queue(_WAITING_EVENTS)
        self._complaints: set[tuple[str, str]] = set()

    async def publish(self, resource: VideoStream | EdgePool | AlertRule, status: Status) -> None:
        metadata = resource.metadata.to_dict()
        if await self._replace(resource.kind, metadata, status.model_dump_json(exclude_none=True)):
            self._cache.status_written(resource, status)
            for news in events_of(resource.status, status):
                self._tell(resource.kind, metadata, news)

    async def complain(self, snapshot: Snapshot) -> None:
        """Report, once, on each thing that the controller will never get to see."""
        before, self._complaints = self._complaints, set()

        def is_new(subject: str, message: str) -> bool:
            self._complaints.add((subject, message))
            return (subject, message) not in before

        for invalid in snapshot.invalid:
            metadata = invalid.resource["metadata"]
            if is_new(f"{metadata['uid']}/{metadata['generation']}", invalid.message):
                await self._reject(invalid)
        for node in snapshot.nodes:
            unread = node.bandwidth is not None and node.bandwidth_bps is None
            if unread and is_new(node.name, node.bandwidth or ""):
                message = f"{labels.NODE_BANDWIDTH} is ignored: it must be from 1k to 1P bit/s"
                metadata = {"name": node.name, "uid": node.name}
                self._tell("Node", metadata, KubeEvent("InvalidBandwidth", message, warning=True))

    async def send_events(self) -> None:
        """For ever, and apart from the passes, which Events must never hold up."""
        while True:
            event = await self._events.get()
            try:
                await self._api.write("POST", EVENTS.path(event["metadata"]["namespace"]), event)
            except Fault as fault:
                log.debug("an Event was lost: %s", fault)

    async def _reject(self, invalid: Invalid) -> None:
        kind, metadata = invalid.resource["kind"], invalid.resource["metadata"]
        self._tell(kind, metadata, KubeEvent("InvalidSpec", invalid.message, warning=True))
        if kind in _KINDS:
            ready = Condition(
                type="Ready",
                status="False",
                reason="InvalidSpec",
                message=invalid.message,
                observed_generation=metadata["generation"],
                last_transition_time=_now(),
            )
            status = Status(observed_generation=metadata["generation"], conditions=(ready,))
            kept = invalid.resource.get("status") or {}
            await self._replace(kind, metadata, json.dumps(kept | status.to_dict()))

    async def _replace(self, kind: str, metadata: Json, status_json: str) -> bool:
        same = json.dumps({"op": "test", "path": "/metadata/uid", "value": metadata["uid"]})
        patch = f'[{same},{{"op":"add","path":"/status","value":{status_json}}}]'.encode()
        path = _KINDS[kind].path(metadata.get("namespace"), metadata["name"], "status")
        try:
            await self._api.write("PATCH", path, patch, JSON_PATCH)
        except Refused as refusal:
            if refusal.status != 404:
                log.warning("the status of %s %s was refused: %s", kind, metadata["name"], refusal)
            return False
        return True

    def _tell(self, kind: str, metadata: Json, news: KubeEvent) -> None:
        subject = {key: metadata[key] for key in ("name", "namespace", "uid") if key in metadata}
        level = logging.WARNING if news.warning else logging.INFO
        key = "/".join(metadata[part] for part in ("namespace", "name") if part in metadata)
        log.log(level, "%s: %s", news.reason, news.message, extra={_LOG_FIELDS[kind]: key})
        event = {
            "metadata": {
                "generateName": f"{metadata['name'][:48]}-",
                "namespace": metadata.get("namespace", "default"),
            },
            "involvedObject": subject
            | {"apiVersion": "v1" if kind == "Node" else API_VERSION, "kind": kind},
            "type": "Warning" if news.warning else "Normal",
            "reason": news.reason,
            "message": news.message,
            "source": {"component": labels.MANAGER},
            "firstTimestamp": _now(),
            "lastTimestamp": _now(),
            "count": 1,
        }
        with contextlib.suppress(asyncio.QueueFull):
            self._events.put_nowait(event)


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
