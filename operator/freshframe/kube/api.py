"""The Kubernetes API as plain JSON, with a deadline on every call.

The client's generated models cost far more than the JSON under them, so they are not used.
"""

import asyncio
import json
import urllib.request
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
from kubernetes.aio import client, config

from freshframe.resources import API_VERSION
from freshframe_inference.protocol import BadInput, Fault

Json = dict[str, Any]

MERGE = "application/merge-patch+json"
STRATEGIC = "application/strategic-merge-patch+json"
JSON_PATCH = "application/json-patch+json"
APPLY = "application/apply-patch+yaml"

_JSON = "application/json"
_METADATA_ONLY = f"{_JSON};as=PartialObjectMetadata;g=meta.k8s.io;v=v1,{_JSON}"
_PAGE_ITEMS = 500
_CONCURRENT_WRITES = 16
# The server gives up first, so that a stuck admission webhook is a refusal of one write.
_SERVER_TIMEOUT = "10s"
_CLIENT_TIMEOUT_SECONDS = 15


@dataclass(frozen=True)
class Kind:
    api_version: str
    plural: str

    def path(self, namespace: str | None = None, *rest: str) -> str:
        root = "/apis" if "/" in self.api_version else "/api"
        scope = ("namespaces", namespace) if namespace else ()
        return "/".join((root, self.api_version, *scope, self.plural, *rest))


NODES = Kind("v1", "nodes")
PODS = Kind("v1", "pods")
SECRETS = Kind("v1", "secrets")
SERVICES = Kind("v1", "services")
EVENTS = Kind("v1", "events")
LEASES = Kind("coordination.k8s.io/v1", "leases")
STREAMS = Kind(API_VERSION, "videostreams")
MODELS = Kind(API_VERSION, "inferencemodels")
POOLS = Kind(API_VERSION, "edgepools")


class Unreachable(Fault):
    """The API server gave no answer."""


class Refused(Fault):
    """The API server answered with an error."""

    def __init__(self, status: int, body: bytes) -> None:
        try:
            message = str(json.loads(body)["message"])
        except (ValueError, KeyError, TypeError):
            message = f"the API server answered with HTTP {status}"
        super().__init__(_reason(status, message), message[:1000])
        self.status = status


def _reason(status: int, message: str) -> str:
    if status == 403 and "quota" in message:
        return "QuotaExceeded"
    if status == 409 and "already exists" in message:
        return "NameTaken"
    return {403: "Forbidden", 422: "Invalid"}.get(status, "ApiError")


async def load_configuration(kubeconfig: str | None) -> Any:
    """The named kubeconfig, or else the pod's service account. Never the current context."""
    configuration = client.Configuration()
    try:
        if kubeconfig:
            await config.load_kube_config(
                kubeconfig, client_configuration=configuration, persist_config=False
            )
        else:
            config.load_incluster_config(configuration)
    except config.ConfigException as error:
        hint = "" if kubeconfig else " Outside a cluster, give --kubeconfig."
        raise BadInput("NoCluster", f"{error}{hint}") from None
    return configuration


class Api:
    def __init__(self, configuration: Any) -> None:
        if not urllib.request.getproxies():
            # Or aiohttp looks for a proxy and a .netrc before each request, each in a thread.
            configuration.client_session_kwargs = {"trust_env": False}
        self._client = client.ApiClient(configuration)
        self._writing = asyncio.Semaphore(_CONCURRENT_WRITES)
        self._date_header = ""

    @property
    def server_time(self) -> datetime | None:
        """The API server's own clock at its last answer, to the second."""
        try:
            return parsedate_to_datetime(self._date_header)
        except ValueError:
            return None

    async def aclose(self) -> None:
        await self._client.close()

    async def list(self, kind: Kind, labels: str = "") -> AsyncIterator[Json]:
        """Every object of a kind, with one page in memory at a time."""
        query = {"limit": str(_PAGE_ITEMS), "labelSelector": labels}
        while True:
            page = await self.call("GET", kind.path(), query=query)
            for item in page["items"]:
                yield item
            if not page["metadata"].get("continue"):
                return
            query["continue"] = page["metadata"]["continue"]

    async def write(self, method: str, path: str, body: Any, content_type: str = _JSON) -> None:
        """One of many writes, which take turns. The object is not read back."""
        async with self._writing:
            await self.call(method, path, body, content_type=content_type, accept=_METADATA_ONLY)

    async def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, str] | None = None,
        content_type: str = _JSON,
        accept: str = _JSON,
    ) -> Json:
        _, url, headers, _, _ = await self._client.param_serialize(
            method,
            path,
            query_params=[("timeout", _SERVER_TIMEOUT), *(query or {}).items()],
            header_params={"Accept": accept, "Content-Type": content_type},
            auth_settings=["BearerToken"],
        )
        headers["User-Agent"] = "freshframe"
        try:
            response = await self._client.call_api(
                method, url, headers, body, _request_timeout=_CLIENT_TIMEOUT_SECONDS
            )
            data = await response.read()
        except (aiohttp.ClientError, OSError) as error:
            cause = str(error) or "timed out"
            raise Unreachable("ApiUnreachable", f"no answer from the API server: {cause}") from None
        self._date_header = response.headers.get("Date", "")
        if response.status >= 400:
            raise Refused(response.status, data)
        answer: Json = json.loads(data)
        return answer
