"""Talks to workers. One that falls silent costs one short wait, and none until it is back."""

import asyncio
import contextlib
import logging
from typing import Self

import aiohttp
from pydantic import ValidationError

from freshframe.control.tokens import Keyring
from freshframe.resources import VideoStream
from freshframe_inference.protocol import Assignment, Report, Role

_TIMEOUT = aiohttp.ClientTimeout(total=5, sock_connect=2, sock_read=3, ceil_threshold=60)
_LONGEST_WAIT_SECONDS = 60
_MAX_REPORT_BYTES = 2**20
_log = logging.getLogger(__name__)


class WorkerClient:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self._silent: dict[str, asyncio.Task[None]] = {}
        """By the address of a silent worker, to which calls fail at once."""

    async def __aenter__(self) -> Self:
        connector = aiohttp.TCPConnector(limit=0, keepalive_timeout=60)
        self._session = aiohttp.ClientSession(connector=connector, timeout=_TIMEOUT)
        return self

    async def __aexit__(self, *exception: object) -> None:
        for waiting in self._silent.values():
            waiting.cancel()
        await asyncio.gather(*self._silent.values(), return_exceptions=True)
        await self._session.close()

    async def report(self, stream: VideoStream, url: str) -> Report | None:
        body = await self._call(stream, "GET", url, "/v1/report")
        try:
            return None if body is None else Report.model_validate_json(body)
        except ValidationError as error:
            _log.warning("a report cannot be read: %s", error, extra={"stream": stream.key})
            return None

    async def assign(self, stream: VideoStream, url: str, assignment: Assignment) -> bool:
        return await self._call(stream, "PUT", url, "/v1/assignment", assignment.to_json()) == b""

    async def hand_over(self, stream: VideoStream, url: str) -> None:
        await self._call(stream, "POST", url, "/v1/handover")

    async def tell_of_deletion(self, stream: VideoStream, url: str) -> None:
        await self._call(stream, "POST", url, "/v1/deletion")

    async def tell_of_suspension(self, stream: VideoStream, url: str) -> None:
        await self._call(stream, "POST", url, "/v1/suspension")

    async def _call(
        self, stream: VideoStream, method: str, worker: str, path: str, body: str | None = None
    ) -> bytes | None:
        if worker in self._silent:
            return None
        url = worker + path
        headers = {"Authorization": f"Bearer {self._keyring.token(stream, Role.CONTROL)}"}
        try:
            async with self._session.request(
                method, url, data=body, headers=headers, allow_redirects=False
            ) as response:
                response.raise_for_status()
                small = (
                    response.status == 204
                    or 0 < (response.content_length or 0) <= _MAX_REPORT_BYTES
                )
                return await response.read() if small else None
        except aiohttp.ClientResponseError as error:
            _log.warning("%s %s: HTTP %d", method, url, error.status, extra={"stream": stream.key})
        except (aiohttp.ClientError, TimeoutError) as error:
            _log.debug("%s %s: %r", method, url, error, extra={"stream": stream.key})
            if isinstance(error, TimeoutError) and worker not in self._silent:
                self._silent[worker] = asyncio.create_task(self._await_sign_of_life(worker))
                self._silent[worker].add_done_callback(lambda _: self._silent.pop(worker))
        return None

    async def _await_sign_of_life(self, worker: str) -> None:
        """A refusal counts, since it costs a pass no time."""
        with contextlib.suppress(aiohttp.ClientError, TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
                while True:
                    with contextlib.suppress(TimeoutError):
                        async with self._session.get(f"{worker}/healthz", allow_redirects=False):
                            return
