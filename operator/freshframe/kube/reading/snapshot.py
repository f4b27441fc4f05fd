"""The cluster as its watches have it. An object is parsed again only when it has changed."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError

from freshframe.kube.client.api import (
    LIMIT_RANGES,
    MODELS,
    NODES,
    PODS,
    POOLS,
    SERVICES,
    STREAMS,
    Api,
    Json,
    Kind,
    Unreachable,
)
from freshframe.kube.client.informer import Informer
from freshframe.kube.objects import labels
from freshframe.kube.objects.labels import Component
from freshframe.kube.objects.limits import Limits, limits_by_namespace, read_limit_range
from freshframe.kube.objects.pods import AnyPod, Pod, owner_uid, read_pod
from freshframe.kube.reading.nodes import KubeNode, read_node
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.base import Status
from freshframe.resources.manifests import explain

_T = TypeVar("_T")
_R = TypeVar("_R", VideoStream, EdgePool, InferenceModel)
_SYNC_SECONDS = 60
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
    pools: list[EdgePool]
    models: list[InferenceModel]
    invalid: list[Invalid]
    nodes: list[KubeNode]
    pods: list[AnyPod]
    services: list[Service]
    limits: Mapping[str, Limits]
    """By namespace."""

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
    metadata = {k: v for k, v in resource["metadata"].items() if k in _KEPT_METADATA}
    if isinstance(before, Invalid):
        if before.resource["metadata"] == metadata:
            return before
    elif before is not None and _essence(before) == tuple(map(metadata.get, _ESSENCE)):
        return before
    resource = resource | {"metadata": metadata}
    if isinstance(before, VideoStream | EdgePool):
        resource["status"] = before.status.to_dict()
    try:
        return kind.model_validate(resource)
    except ValidationError as error:
        if all(detail["loc"][:1] == ("status",) for detail in error.errors()):
            return kind.model_validate(resource | {"status": {}})  # another release wrote it
        return Invalid(resource, "; ".join(explain(error))[:1000])


def _essence(resource: VideoStream | EdgePool | InferenceModel) -> tuple[object, ...]:
    metadata = resource.metadata
    return metadata.generation, metadata.labels, metadata.deletion_timestamp


class Cache:
    """Calls `wake` when something has changed that a pass should see. No status is such."""

    def __init__(self, api: Api, wake: Callable[[], None]) -> None:
        def informer(kind: Kind, read: Callable[[Json], _T], selector: str = "") -> Informer[_T]:
            return Informer(api, kind, lambda item, _: read(item), changed, selector)

        def resources(kind: Kind, model: type[_R]) -> Informer[_R | Invalid]:
            return Informer(api, kind, partial(read_resource, model), changed)

        def changed(value: object) -> None:
            if type(value) is not AnyPod:  # others' pods can wait for the next look
                wake()

        self._streams = resources(STREAMS, VideoStream)
        self._pools = resources(POOLS, EdgePool)
        self._models = resources(MODELS, InferenceModel)
        self._nodes = informer(NODES, read_node)
        self._pods = informer(PODS, read_pod)
        self._services = informer(SERVICES, read_service, labels.MANAGED)
        self._limit_ranges = informer(LIMIT_RANGES, read_limit_range)
        self._all: list[Informer[Any]] = [
            *(self._streams, self._pools, self._models),
            *(self._nodes, self._pods, self._services, self._limit_ranges),
        ]

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for informer in self._all:
                group.create_task(informer.run())

    def written(self, answer: Json) -> None:
        if answer.get("kind") == "Pod":
            self._pods.written(answer)
        elif answer.get("kind") == "Service":
            self._services.written(answer)

    def status_written(self, resource: VideoStream | EdgePool, status: Status) -> None:
        informer: Informer[Any] = self._pools if isinstance(resource, EdgePool) else self._streams
        known = informer.objects.get(uid := resource.metadata.uid or "")
        if isinstance(known, VideoStream | EdgePool):
            informer.objects[uid] = known.model_copy(update={"status": status})

    async def snapshot(self) -> Snapshot:
        try:
            async with asyncio.timeout(_SYNC_SECONDS):
                for informer in self._all:
                    await informer.synced.wait()
        except TimeoutError:
            raise Unreachable("ApiUnreachable", "the cluster could not be listed") from None
        streams, pools, models = (list(informer.objects.values()) for informer in self._all[:3])
        invalid = [each for each in (*streams, *pools, *models) if isinstance(each, Invalid)]
        # A stream that no longer parses keeps its pods, whose room is then not ours to plan.
        frozen = {each.resource["metadata"]["uid"] for each in invalid}
        return Snapshot(
            streams=[
                s
                for s in streams
                if isinstance(s, VideoStream) and not s.metadata.deletion_timestamp
            ],
            pools=[pool for pool in pools if isinstance(pool, EdgePool)],
            models=[model for model in models if isinstance(model, InferenceModel)],
            invalid=invalid,
            nodes=list(self._nodes.objects.values()),
            pods=[
                AnyPod(p.node, p.holds) if isinstance(p, Pod) and p.owner_uid in frozen else p
                for p in self._pods.objects.values()
            ],
            services=list(self._services.objects.values()),
            limits=limits_by_namespace(self._limit_ranges.objects.values()),
        )
