"""The Kubernetes API as plain JSON, with a deadline on every call.

The official client reads the configuration. Its calls and models cost several times the JSON
under them, so they are not used.
"""

import contextlib
import json
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
from kubernetes.aio import client, config
from kubernetes.aio.client.rest import RESTClientObject
from pydantic_core import from_json

from freshframe.resources import API_VERSION
from freshframe_inference.protocol import BadInput, Fault

Json = dict[str, Any]

MERGE = "application/merge-patch+json"
STRATEGIC = "application/strategic-merge-patch+json"
JSON_PATCH = "application/json-patch+json"
APPLY = "application/apply-patch+yaml"

_JSON = "application/json"
_METADATA_ONLY = f"{_JSON};as=PartialObjectMetadata;g=meta.k8s.io;v=v1,{_JSON}"
_METADATA_LIST = f"{_JSON};as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,{_JSON}"
_PAGE_ITEMS = 500
# The server gives up first, so that a stuck admission webhook is a refusal of one write.
_SERVER_TIMEOUT = "10s"
_TIMEOUT = aiohttp.ClientTimeout(total=15)
_WATCH_SECONDS = 60
"""Short, since nothing else shows that a connection has died."""
_WATCH_TIMEOUT = aiohttp.ClientTimeout(total=_WATCH_SECONDS + 10, sock_connect=5)
_LARGEST_OBJECT_BYTES = 2**22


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
LIMIT_RANGES = Kind("v1", "limitranges")
LEASES = Kind("coordination.k8s.io/v1", "leases")
STREAMS = Kind(API_VERSION, "videostreams")
MODELS = Kind(API_VERSION, "inferencemodels")
POOLS = Kind(API_VERSION, "edgepools")
RULES = Kind(API_VERSION, "alertrules")
PRESETS = Kind(API_VERSION, "streampresets")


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
    """Unless `proxied`, it ignores HTTPS_PROXY: Python knows no address ranges in NO_PROXY."""

    def __init__(self, configuration: Any, proxied: bool = False) -> None:
        self._configuration = configuration
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=RESTClientObject(configuration).ssl_context),
            headers={"User-Agent": "freshframe"},
            cookie_jar=aiohttp.DummyCookieJar(),
            read_bufsize=_LARGEST_OBJECT_BYTES,
            trust_env=proxied,
        )
        self._date_header = ""

    @property
    def server_time(self) -> datetime | None:
        """The API server's own clock at its last answer, to the second."""
        try:
            return parsedate_to_datetime(self._date_header)
        except ValueError:
            return None

    async def aclose(self) -> None:
        await self._session.close()

    async def pages(
        self, kind: Kind, labels: str = "", metadata_only: bool = False
    ) -> AsyncIterator[Json]:
        """The list of a kind, with one page in memory at a time."""
        query = {"limit": str(_PAGE_ITEMS), "labelSelector": labels}
        accept = _METADATA_LIST if metadata_only else _JSON
        while True:
            page = from_json(await self._send("GET", kind.path(), None, query, _JSON, accept))
            yield page | {"items": page["items"] or []}  # null, in an empty list of metadata
            if not page["metadata"].get("continue"):
                return
            query["continue"] = page["metadata"]["continue"]

    async def watch(self, kind: Kind, version: int, labels: str = "") -> AsyncIterator[Json]:
        """The events since a version, until the server ends the watch."""
        query = {
            "watch": "true",
            "allowWatchBookmarks": "true",
            "resourceVersion": str(version),
            "timeoutSeconds": str(_WATCH_SECONDS),
            "labelSelector": labels,
        }
        async with self._request("GET", kind.path(), query, {}, None, _WATCH_TIMEOUT) as response:
            async for line in response.content:
                if not line.endswith(b"\n"):
                    return
                event = from_json(line)
                if event["type"] == "ERROR":
                    raise Refused(event["object"]["code"], json.dumps(event["object"]).encode())
                yield event

    async def write(self, method: str, path: str, body: Any, content_type: str = _JSON) -> None:
        """A write whose answer is not wanted."""
        await self._send(method, path, body, {}, content_type, _METADATA_ONLY)

    async def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, str] | None = None,
        content_type: str = _JSON,
    ) -> Json:
        answer: Json = from_json(
            await self._send(method, path, body, query or {}, content_type, _JSON)
        )
        return answer

    async def _send(
        self, method: str, path: str, body: Any, query: Mapping[str, str], kind: str, accept: str
    ) -> bytes:
        """A body is JSON's values, or its bytes."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        headers, query = (
            {"Accept": accept, "Content-Type": kind},
            {"timeout": _SERVER_TIMEOUT, **query},
        )
        async with self._request(method, path, query, headers, data, _TIMEOUT) as response:
            return await response.read()

    @contextlib.asynccontextmanager
    async def _request(
        self,
        method: str,
        path: str,
        query: Mapping[str, str],
        headers: dict[str, str],
        data: bytes | None,
        limits: aiohttp.ClientTimeout,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        settings = self._configuration
        if token := await settings.get_api_key_with_prefix("BearerToken", alias="authorization"):
            headers["Authorization"] = token
        try:
            async with self._session.request(
                method,
                settings.host + path,
                params=query,
                headers=headers,
                data=data,
                timeout=limits,
                proxy=settings.proxy,
                server_hostname=settings.tls_server_name,
            ) as response:
                self._date_header = response.headers.get("Date", "")
                if response.status >= 400:
                    raise Refused(response.status, await response.read())
                yield response
        except (aiohttp.ClientError, OSError) as error:
            cause = str(error) or "timed out"
            raise Unreachable("ApiUnreachable", f"no answer from the API server: {cause}") from None
