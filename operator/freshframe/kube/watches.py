"""kopf's part: logging in, and watches that wake the controller when something needs it.

Only `on.event` is used. Other handlers would put finalizers or annotations on users' resources.
"""

import itertools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import kopf

from freshframe.kube import labels
from freshframe.kube.api import MODELS, NODES, PODS, POOLS, SERVICES, STREAMS, Json, Kind
from freshframe.kube.nodes import read_node
from freshframe.kube.pods import read_pod
from freshframe.kube.snapshot import read_service

_LOGIN_LIFETIME = timedelta(minutes=10)


def _generation(resource: Json) -> object:
    return resource["metadata"].get("generation")


# What must change in an object for a pass to be due. Our own status writes change none of it.
_ESSENCES: dict[Kind, Callable[[Json], object]] = {
    STREAMS: _generation,
    POOLS: _generation,
    MODELS: _generation,
    NODES: read_node,
    PODS: read_pod,
    SERVICES: read_service,
}


class _NoDiffBase(kopf.DiffBaseStorage):
    """kopf would copy every object at every event, for a kind of handler that we do not have."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        return None


def kopf_settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.persistence.diffbase_storage = _NoDiffBase()
    settings.scanning.disabled = True  # it would need the right to watch namespaces and CRDs
    settings.networking.connect_timeout = 10
    settings.networking.request_timeout = 60
    settings.networking.error_backoffs = itertools.repeat(3)  # outlast any outage
    settings.watching.connect_timeout = 10
    settings.watching.server_timeout = 300
    settings.watching.client_timeout = 330
    settings.watching.chunk_size = 500
    settings.queueing.idle_timeout = 0.5
    for kind in (PODS, SERVICES):
        settings.watching.label_selectors[_selector(kind)] = labels.MANAGED
    return settings


def kopf_registry(configuration: Any, wake: Callable[[], None]) -> kopf.OperatorRegistry:
    registry = kopf.OperatorRegistry()

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.ConnectionInfo:
        """With an expiry, so that kopf asks again before a rotated token is refused."""
        header = await configuration.get_api_key_with_prefix("BearerToken", alias="authorization")
        return kopf.ConnectionInfo(
            server=configuration.host,
            ca_path=configuration.ssl_ca_cert,
            insecure=not configuration.verify_ssl,
            token=header.split()[-1] if header else None,
            certificate_path=configuration.cert_file,
            private_key_path=configuration.key_file,
            expiration=datetime.now(UTC) + _LOGIN_LIFETIME,
        )

    for kind, essence in _ESSENCES.items():
        watch = kopf.on.event(*_selector(kind), id=kind.plural, registry=registry)
        watch(_waker(essence, wake))
    return registry


def _selector(kind: Kind) -> tuple[str, str, str]:
    """In full, since kopf exits on a bare name while any aggregated API is down."""
    group, _, version = kind.api_version.rpartition("/")
    return group, version, kind.plural


def _waker(essence: Callable[[Json], object], wake: Callable[[], None]) -> Callable[..., Any]:
    async def on_event(event: Json, memo: kopf.Memo, **_: Any) -> None:
        now = essence(event["object"])
        if event["type"] == "DELETED" or memo.get("essence") != now:
            memo["essence"] = now
            wake()

    return on_event
