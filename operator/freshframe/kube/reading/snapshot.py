"""The cluster as its watches have it. An object is parsed again only when it has changed."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn, TypeVar

from pydantic import ValidationError

from freshframe.kube.client.api import (
    LIMIT_RANGES,
    MODELS,
    NODES,
    PODS,
    POOLS,
    PRESETS,
    RULES,
    SERVICES,
    STREAMS,
    Api,
    Json,
    Kind,
    Unreachable,
)
from freshframe.kube.client.informer import FedInformer, Informer
from freshframe.kube.objects import labels
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.limits import Limits, limits_by_namespace, read_limit_range
from freshframe.kube.objects.pods import AnyPod, Pod, owner_uid, read_pod
from freshframe.kube.reading.nodes import KubeNode, read_node
from freshframe.resources import AlertRule, EdgePool, InferenceModel, StreamPreset, VideoStream
from freshframe.resources.base import Resource, Status
from freshframe.resources.manifests import explain
from freshframe.resources.preset import with_presets
from freshframe_inference.protocol import Fault

log = logging.getLogger(__name__)

KINDS: Mapping[Kind, type[Resource]] = {
    STREAMS: VideoStream,
    POOLS: EdgePool,
    MODELS: InferenceModel,
    RULES: AlertRule,
    PRESETS: StreamPreset,
}
"""Our own, which kopf watches. The chart's ClusterRole must name each."""

_T = TypeVar("_T")
_R = TypeVar("_R", bound=Resource)
_SYNC_SECONDS = 60
_SHORTEST_CHECK_SECONDS, _LONGEST_CHECK_SECONDS = 0.5, 30
_ESSENCE = ("generation", "labels", "deletionTimestamp")
_KEPT_METADATA = (
    "name",
    "namespace",
    "labels",
    "uid",
    "generation",
    "creationTimestamp",
    "deletionTimestamp",
)


@dataclass(frozen=True)
class Service:
    owner_uid: str | None
    worker: str | None
    type: str
    port: int
    secret_name: str | None
    address: str | None = None
    """From its load balancer."""


@dataclass(frozen=True)
class Invalid:
    """A resource that passed the API server's rules but not ours."""

    resource: Json
    message: str

    @property
    def kind(self) -> str:
        return str(self.resource["kind"])

    @property
    def name(self) -> str:
        return str(self.resource["metadata"]["name"])


@dataclass(frozen=True)
class Snapshot:
    streams: list[VideoStream]
    """With what their presets give them."""
    pools: list[EdgePool]
    models: list[InferenceModel]
    invalid: list[Invalid]
    nodes: list[KubeNode]
    pods: list[AnyPod]
    services: list[Service]
    limits: Mapping[str, Limits]
    """By namespace."""
    rules: Sequence[AlertRule] = ()
    preset_faults: Mapping[str, str] = field(default_factory=dict)
    """By `VideoStream.key`."""

    def addressed_pods_by_node(self) -> dict[str, list[Pod]]:
        """Ours. Running workers come first, since a connection costs them least."""
        found = defaultdict(list)
        for pod in self.pods:
            if isinstance(pod, Pod) and pod.node and pod.ip:
                found[pod.node].append(pod)
        for pods in found.values():
            pods.sort(key=lambda pod: (pod.deleted, pod.component is Component.AGENT))
        return dict(found)


def read_service(service: Json) -> Service:
    metadata, spec = service["metadata"], service["spec"]
    ingress = service.get("status", {}).get("loadBalancer", {}).get("ingress") or [{}]
    return Service(
        owner_uid=owner_uid(metadata),
        worker=spec.get("selector", {}).get(labels.WORKER),
        type=spec["type"],
        port=spec["ports"][0]["port"],
        secret_name=metadata.get("annotations", {}).get(labels.TOKENS),
        address=ingress[0].get("ip") or ingress[0].get("hostname"),
    )


def read_resource(
    kind: type[_R], resource: Json, before: _R | Invalid | None = None
) -> _R | Invalid:
    """A status is read only once: we alone write it, and a watch may be behind our writes."""
    if before is not None and _is_known(resource["metadata"], before):
        return before
    metadata = {k: v for k, v in resource["metadata"].items() if k in _KEPT_METADATA}
    resource = resource | {"metadata": metadata}
    if isinstance(before, VideoStream | EdgePool | AlertRule):
        resource["status"] = before.status.to_dict()
    try:
        return kind.model_validate(resource)
    except ValidationError as error:
        if all(detail["loc"][:1] == ("status",) for detail in error.errors()):
            return kind.model_validate(resource | {"status": {}})  # another release wrote it
        return Invalid(resource, "; ".join(explain(error))[:1000])


def _is_known(metadata: Json, known: Resource | Invalid) -> bool:
    """Whether no more than its status can have changed since it was read."""
    essence = tuple(map(metadata.get, _ESSENCE))
    if isinstance(known, Invalid):
        return essence == tuple(map(known.resource["metadata"].get, _ESSENCE))
    read = known.metadata
    return essence == (read.generation, read.labels, read.deletion_timestamp)


def _preset(
    streams: list[VideoStream], presets: Sequence[StreamPreset], invalid: Sequence[Invalid]
) -> tuple[list[VideoStream], dict[str, str]]:
    """The streams with their presets, and by its key the fault of each that cannot have them."""
    faults = {}
    for each in invalid:
        selector = each.resource.get("spec", {}).get("streamSelector", {})
        fields = {"metadata": each.resource["metadata"], "spec": {"streamSelector": selector}}
        for stream in filter(StreamPreset.model_validate(fields).selects, streams):
            faults[stream.key] = f"the StreamPreset {each.name} is invalid: {each.message}"
    for index, stream in enumerate(streams if presets else ()):
        try:
            streams[index] = with_presets(stream, presets)
        except ValueError as error:
            faults[stream.key] = str(error)
    return streams, faults


class Cache:
    """Calls `wake` when something has changed that a pass should see. No status is such."""

    def __init__(self, api: Api, wake: Callable[[], None]) -> None:
        def informer(kind: Kind, read: Callable[[Json], _T], selector: str = "") -> Informer[_T]:
            return Informer(api, kind, lambda item, _: read(item), changed, selector)

        def changed(value: object) -> None:
            if type(value) is not AnyPod:  # others' pods can wait for the next look
                wake()

        self._ours: dict[type[Resource], FedInformer[Any]] = {
            model: FedInformer(api, kind, partial(read_resource, model), changed)
            for kind, model in KINDS.items()
        }
        self._nodes = informer(NODES, read_node)
        self._pods = informer(PODS, read_pod)
        self._services = informer(SERVICES, read_service, labels.MANAGED)
        self._limit_ranges = informer(LIMIT_RANGES, read_limit_range)
        self._all: list[Informer[Any]] = [
            *self._ours.values(),
            *(self._nodes, self._pods, self._services, self._limit_ranges),
        ]
        self._restored = asyncio.Event()

    async def run(self) -> NoReturn:
        """Needs `feed` for our own kinds, and `keep_checking()` beside it."""
        while True:
            self._restored.clear()
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(informer.run()) for informer in self._all]
                await self._restored.wait()
                log.warning("the cluster's versions have fallen, so all is listed anew")
                for task in tasks:
                    task.cancel()

    def knows(self, item: Json) -> bool:
        """Whether this resource is as we have it, but for its status."""
        metadata = item["metadata"]
        copies = (informer.objects.get(metadata["uid"]) for informer in self._ours.values())
        return any(copy and _is_known(metadata, copy) for copy in copies)

    def feed(self, kind: Kind, item: Json, deleted: bool) -> None:
        self._ours[KINDS[kind]].feed(item, deleted)

    async def keep_checking(self) -> NoReturn:
        """Twice a slot, so that what a watch has missed is mended within one."""
        waited = 0.0
        while True:
            await asyncio.sleep(_SHORTEST_CHECK_SECONDS)  # since slots may change meanwhile
            waited += _SHORTEST_CHECK_SECONDS
            halves = (pool.spec.slot_seconds / 2 for pool in self.resources(EdgePool))
            if waited >= min([*halves, _LONGEST_CHECK_SECONDS]):
                waited = 0
                await self.check()

    async def check(self) -> None:
        try:
            for informer in self._ours.values():
                if not await informer.check(_is_known):
                    # A watch from a version that is yet to come is silent, with no error.
                    return self._restored.set()
        except Fault as fault:
            log.warning("cannot list our resources: %s", fault)

    def resources(self, model: type[_R]) -> list[_R]:
        """Those of one of `KINDS` that parse."""
        return [each for each in self._ours[model].objects.values() if isinstance(each, model)]

    def written(self, answer: Json) -> None:
        if answer.get("kind") == "Pod":
            self._pods.written(answer)
        elif answer.get("kind") == "Service":
            self._services.written(answer)

    def status_written(self, resource: VideoStream | EdgePool | AlertRule, status: Status) -> None:
        informer = self._ours[type(resource)]
        known = informer.objects.get(uid := resource.metadata.uid or "")
        if isinstance(known, VideoStream | EdgePool | AlertRule):
            informer.objects[uid] = known.model_copy(update={"status": status})

    async def snapshot(self) -> Snapshot:
        try:
            async with asyncio.timeout(_SYNC_SECONDS):
                for informer in self._all:
                    await informer.synced.wait()
        except TimeoutError:
            raise Unreachable("ApiUnreachable", "the cluster could not be listed") from None
        ours = (each for informer in self._ours.values() for each in informer.objects.values())
        invalid = [each for each in ours if isinstance(each, Invalid)]
        # A stream that no longer parses keeps its pods, whose room is then not ours to plan.
        frozen = {each.resource["metadata"]["uid"] for each in invalid}
        streams, preset_faults = _preset(
            [s for s in self.resources(VideoStream) if not s.metadata.deletion_timestamp],
            self.resources(StreamPreset),
            [each for each in invalid if each.kind == "StreamPreset"],
        )
        return Snapshot(
            streams=streams,
            preset_faults=preset_faults,
            pools=self.resources(EdgePool),
            models=self.resources(InferenceModel),
            rules=self.resources(AlertRule),
            invalid=invalid,
            nodes=list(self._nodes.objects.values()),
            pods=[
                AnyPod(p.node, p.holds) if isinstance(p, Pod) and p.owner_uid in frozen else p
                for p in self._pods.objects.values()
            ],
            services=list(self._services.objects.values()),
            limits=limits_by_namespace(self._limit_ranges.objects.values()),
        )
