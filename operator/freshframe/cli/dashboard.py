"""Reads a dashboard's API: at its address, or through a cluster's API server."""

import base64
import contextlib
import json
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import aiohttp
import yaml

from freshframe.cli.status import LOCAL_RUN_URL, TOKEN_VARIABLE
from freshframe_inference.protocol import BadInput, Fault

Query = Sequence[tuple[str, str]]

_TOKEN_HEADER = "X-FreshFrame-Token"
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=10, sock_read=30)


@dataclass(frozen=True)
class Dashboard:
    session: aiohttp.ClientSession
    url: str
    headers: Callable[[], Awaitable[dict[str, str]]]
    options: dict[str, Any] = field(default_factory=dict)

    @contextlib.asynccontextmanager
    async def get(self, path: str, query: Query) -> AsyncIterator[aiohttp.ClientResponse]:
        """Raises Unauthorized, Refused, or Unavailable, which may pass."""
        try:
            async with self.session.get(
                f"{self.url}/api/v1/{path}",
                params=query,
                headers=await self.headers(),
                timeout=_TIMEOUT,
                allow_redirects=False,
                **self.options,
            ) as answer:
                if answer.status == 401:
                    raise Fault("Unauthorized", f"set {TOKEN_VARIABLE} to the dashboard's token")
                if answer.status != 200:
                    reason = "Unavailable" if answer.status >= 500 else "Refused"
                    raise Fault(reason, _cause(answer.status, await answer.read()))
                yield answer
        except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
            raise BadInput("BadFlag", f"--url must be like {LOCAL_RUN_URL}") from None
        except (aiohttp.ClientError, TimeoutError):
            raise Fault("Unavailable", f"no FreshFrame dashboard answers at {self.url}") from None


def _cause(status: int, body: bytes) -> str:
    """The dashboard gives a `detail`, and the API server a `message`."""
    with contextlib.suppress(ValueError, KeyError, AttributeError):
        told = json.loads(body)
        return f"{told.get('detail') or told['message']} (HTTP {status})"
    return f"the answer was HTTP {status}"


@contextlib.asynccontextmanager
async def at_address(url: str) -> AsyncIterator[Dashboard]:
    async def headers() -> dict[str, str]:
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        return {"Authorization": f"Bearer {token}"} if token else {}

    async with aiohttp.ClientSession() as session:
        yield Dashboard(session, url.rstrip("/"), headers)


def context_namespace(kubeconfig: str | None, context: str | None) -> str:
    """A kubeconfig that is of no use is left for `in_cluster` to refuse."""
    from kubernetes.aio import config

    with contextlib.suppress(config.ConfigException, yaml.YAMLError, TypeError, AttributeError):
        contexts, current = config.list_kube_config_contexts(kubeconfig)
        chosen = next((each for each in contexts if each["name"] == context), current)
        return str(chosen.get("context", {}).get("namespace") or "default")
    return "default"


@contextlib.asynccontextmanager
async def in_cluster(
    kubeconfig: str | None, context: str | None, namespace: str
) -> AsyncIterator[Dashboard]:
    """By the proxy of the operator's Service, which keeps `Authorization` for itself."""
    # Imported here, since the client takes longer to load than a local run takes to answer.
    from kubernetes.aio import client, config
    from kubernetes.aio.client.rest import RESTClientObject

    from freshframe.kube.client.api import SECRETS, SERVICES, Api, Refused

    settings = client.Configuration()
    try:
        await config.load_kube_config(kubeconfig, context, settings, False)
    except (config.ConfigException, yaml.YAMLError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, config.ConfigException) else "it is malformed"
        message = f"the kubeconfig is of no use ({cause}); for a local run, give --url"
        raise BadInput("NoCluster", message) from None
    if not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        async with contextlib.aclosing(Api(settings, proxied=True)) as api:
            try:
                secret = await api.call("GET", SECRETS.path(namespace, "freshframe"))
                token = base64.b64decode(secret["data"]["dashboardToken"]).decode().strip()
            except (Refused, KeyError, ValueError) as error:
                advice = f"set {TOKEN_VARIABLE}, or give --operator-namespace"
                message = f"the dashboard's token cannot be read ({error}); {advice}"
                raise Fault("Unauthorized", message) from None

    async def headers() -> dict[str, str]:
        login = await settings.get_api_key_with_prefix("BearerToken", alias="authorization")
        return {_TOKEN_HEADER: token} | ({"Authorization": login} if login else {})

    connector = aiohttp.TCPConnector(ssl=RESTClientObject(settings).ssl_context)
    async with aiohttp.ClientSession(connector=connector, trust_env=True) as session:
        url = settings.host + SERVICES.path(namespace, "freshframe:http", "proxy")
        options = {"proxy": settings.proxy, "server_hostname": settings.tls_server_name}
        yield Dashboard(session, url, headers, options)
