"""One reading of the cluster. An object is parsed again only when it has changed."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError

from freshframe.kube import labels
from freshframe.kube.api import MODELS, NODES, PODS, POOLS, SERVICES, STREAMS, Api, Json, Kind
from freshframe.kube.nodes import KubeNode, read_node
from freshframe.kube.pods import AnyPod, Pod, owner_uid, read_pod
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.manifests import explain

_T = TypeVar("_T")
_R = TypeVar("_R", VideoStream, EdgePool, InferenceModel)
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
    secret_name: str | None


@dataclass(frozen=True)
class Invalid:
    """A resource that passed the API server's rules but not ours."""

    resource: Json
    message: str


@dataclass(frozen=True)
class Snapshot:
    streams: list[VideoStream]
    pools: list[EdgePool]
    models: list[InferenceModel]
    invalid: list[Invalid]
    kube_nodes: list[KubeNode]
    all_pods: list[AnyPod]
    services: list[Service]


def read_service(service: Json) -> Service:
    metadata, spec = service["metadata"], service["spec"]
    return Service(
        owner_uid=owner_uid(metadata),
        worker=spec.get("selector", {}).get(labels.WORKER),
        type=spec["type"],
        secret_name=metadata.get("annotations", {}).get(labels.TOKENS),
    )


def read_resource(kind: type[_R], resource: Json) -> _R | Invalid:
    metadata = {k: v for k, v in resource["metadata"].items() if k in _KEPT_METADATA}
    resource = resource | {"metadata": metadata}
    try:
        return kind.model_validate(resource)
    except ValidationError as error:
        if all(detail["loc"][:1] == ("status",) for detail in error.errors()):
            return kind.model_validate(resource | {"status": {}})  # another release wrote it
        return Invalid(resource, "; ".join(explain(error))[:1000])


class Reader:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._parsed: dict[Kind, dict[tuple[str, str], Any]] = {}

    async def snapshot(self) -> Snapshot:
        streams, pools, models, kube_nodes, all_pods, services = await asyncio.gather(
            self._list(STREAMS, partial(read_resource, VideoStream)),
            self._list(POOLS, partial(read_resource, EdgePool)),
            self._list(MODELS, partial(read_resource, InferenceModel)),
            self._list(NODES, read_node),
            self._list(PODS, read_pod),
            self._list(SERVICES, read_service, labels.MANAGED),
        )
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
            kube_nodes=kube_nodes,
            all_pods=[
                AnyPod(t.node, t.holds) if isinstance(t, Pod) and t.owner_uid in frozen else t
                for t in all_pods
            ],
            services=services,
        )

    async def _list(self, kind: Kind, read: Callable[[Json], _T], selector: str = "") -> list[_T]:
        before, now = self._parsed.get(kind, {}), {}
        async for item in self._api.list(kind, selector):
            version = item["metadata"]["uid"], item["metadata"]["resourceVersion"]
            now[version] = before.get(version) or read(item)
        self._parsed[kind] = now
        return list(now.values())
