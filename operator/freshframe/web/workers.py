"""Reads from workers, with each stream's read-only token."""

import contextlib
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field

import aiohttp

from freshframe.control.tokens import Keyring
from freshframe.control.view import StreamView
from freshframe_inference.protocol import MAX_UPLOAD_BYTES, Fault, Role

MAX_BODY_BYTES = 2 * MAX_UPLOAD_BYTES
"""Room for the largest frame in base64, with its result."""

_ONCE = aiohttp.ClientTimeout(total=10)
_ENDLESS = aiohttp.ClientTimeout(sock_connect=5, sock_read=60)


@dataclass(frozen=True)
class Endpoint:
    """Where a stream's worker is now, and the token that it takes."""

    url: str
    token: str = field(repr=False)


class Workers:
    """Every failure is a `Fault`: NoWorker, NoResult or WorkerFailed."""

    def __init__(self, session: aiohttp.ClientSession, keyring: Keyring) -> None:
        self._session = session
        self._keyring = keyring

    def endpoint(self, stream: StreamView) -> Endpoint | None:
        if stream.worker_url is None:
            return None
        return Endpoint(stream.worker_url, self._keyring.token(stream.resource, Role.READ))

    async def read(
        self, stream: StreamView, path: str, most_bytes: int | None = None
    ) -> tuple[bytes, Mapping[str, str]]:
        """The body and headers of one answer."""
        endpoint = self.endpoint(stream)
        if endpoint is None:
            raise Fault("NoWorker", f"{stream.resource.key} has no worker")
        async with self._get(endpoint, path, _ONCE) as answer:
            body = bytearray()
            async for chunk in answer.content.iter_any():
                _extend(body, chunk, most_bytes or MAX_BODY_BYTES)
            return bytes(body), answer.headers

    async def events(self, endpoint: Endpoint, path: str) -> AsyncIterator[bytes]:
        """The data of each Server-Sent Event, which a worker writes on one line."""
        async with self._get(endpoint, path, _ENDLESS) as answer:
            pending = bytearray()
            async for chunk in answer.content.iter_any():
                _extend(pending, chunk, MAX_BODY_BYTES)
                if b"\n" in chunk:
                    whole, _, pending = pending.rpartition(b"\n")
                    for line in whole.splitlines():
                        if line.startswith(b"data:"):
                            yield bytes(line[5:].strip())

    @contextlib.asynccontextmanager
    async def _get(
        self, endpoint: Endpoint, path: str, limits: aiohttp.ClientTimeout
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        headers = {"Authorization": f"Bearer {endpoint.token}"}
        try:
            async with self._session.get(
                endpoint.url + path, headers=headers, timeout=limits, allow_redirects=False
            ) as answer:
                if answer.status == 404:
                    raise Fault("NoResult", "the worker has no result yet")
                if answer.status != 200:
                    raise Fault("WorkerFailed", f"the worker answered {answer.status}")
                yield answer
        except (aiohttp.ClientError, TimeoutError):
            raise Fault("WorkerFailed", "the worker does not answer") from None


def _extend(buffer: bytearray, chunk: bytes, most_bytes: int) -> None:
    buffer += chunk
    if len(buffer) > most_bytes:
        raise Fault("WorkerFailed", f"the worker sent more than {most_bytes} bytes at once")
