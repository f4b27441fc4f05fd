"""The cluster's copy of each model file, so that a new worker needs no internet.

Every operator pod keeps one folder of files, named by their SHA-256. A file that it lacks comes
from another operator pod, from a running worker, or last from the model's own URL. Whoever knows
a digest may have its file; a worker checks the digest again.
"""

import asyncio
import contextlib
import hashlib
import logging
import re
import tempfile
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import yarl
from aiohttp import web

from freshframe_inference.protocol import MAX_MODEL_BYTES, BadInput, Fault

log = logging.getLogger(__name__)

MODEL_STORE_PORT = 8082
_ANSWER_SECONDS = 2
_COPY_EVERY_SECONDS = 5
_UNUSED_SECONDS = 24 * 3600
_CHUNK_BYTES = 2**18
_INSIDE = aiohttp.ClientTimeout(sock_connect=2, sock_read=10)
_OUTSIDE = aiohttp.ClientTimeout(sock_connect=10, sock_read=30)


@dataclass(frozen=True)
class ModelLocation:
    url: str
    headers: Mapping[str, str] = field(default_factory=dict)
    inside: bool = True
    """Whether it is in the cluster, where no proxy is used and asking costs nothing."""


@contextlib.contextmanager
def adding(folder: Path, digest: str | None = None) -> Iterator[Callable[[bytes], str]]:
    """Gives a function that takes the next bytes of a file, and returns its digest so far."""
    sha256 = hashlib.sha256()
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".part") as partial:

        def write(chunk: bytes) -> str:
            if partial.tell() + len(chunk) > MAX_MODEL_BYTES:
                raise BadInput("ModelTooLarge", f"the limit is {MAX_MODEL_BYTES >> 20} MiB")
            sha256.update(chunk)
            partial.write(chunk)
            return sha256.hexdigest()

        yield write
        if not partial.tell():
            raise BadInput("ModelInvalid", "the file is empty")
        if digest not in (None, sha256.hexdigest()):
            raise BadInput("DigestMismatch", f"the file has the SHA-256 {sha256.hexdigest()}")
        partial.flush()
        with contextlib.suppress(FileExistsError):
            (folder / sha256.hexdigest()).hardlink_to(partial.name)


class ModelStore:
    """`catalogue` gives each known digest's sources, best first."""

    def __init__(
        self,
        folder: Path,
        catalogue: Callable[[], Awaitable[Mapping[str, Sequence[ModelLocation]]]],
    ) -> None:
        self.copied = asyncio.Event()
        """Set once it has tried to copy what the rest of the cluster has."""
        self._folder = folder
        self._catalogue = catalogue
        self._fetches: dict[str, asyncio.Task[None]] = {}

    async def run(self) -> None:
        try:
            while True:
                with contextlib.suppress(Fault):
                    await self.copy()
                self.copied.set()
                await asyncio.sleep(_COPY_EVERY_SECONDS)
        finally:
            for fetch in self._fetches.values():
                fetch.cancel()

    async def copy(self) -> None:
        """Get what others in the cluster have, and drop what no model has named for a day."""
        catalogue = await self._catalogue()
        for digest, sources in catalogue.items():
            if digest not in self._fetches:
                await self._get(digest, [source for source in sources if source.inside])
        for file in self._folder.iterdir():
            with contextlib.suppress(OSError):
                if file.name in catalogue:
                    file.touch()
                elif time.time() - file.stat().st_mtime > _UNUSED_SECONDS:
                    file.unlink()

    async def answer(self, request: web.Request) -> web.StreamResponse:
        """The file; 202 while it is on its way; 404. With `?stored`, nothing is fetched."""
        digest = request.match_info["digest"]
        if not re.fullmatch("[0-9a-f]{64}", digest):
            raise web.HTTPNotFound
        file = self._folder / digest
        if not file.is_file() and "stored" not in request.query:
            if digest not in self._fetches:
                self._fetches[digest] = asyncio.create_task(self._fetch(digest))
                self._fetches[digest].add_done_callback(lambda _: self._fetches.pop(digest))
            _, pending = await asyncio.wait([self._fetches[digest]], timeout=_ANSWER_SECONDS)
            if pending:
                return web.Response(status=202)
        if not file.is_file():
            raise web.HTTPNotFound
        return web.FileResponse(file)

    async def _fetch(self, digest: str) -> None:
        with contextlib.suppress(Fault):
            await self._get(digest, (await self._catalogue()).get(digest, ()))

    async def _get(self, digest: str, sources: Sequence[ModelLocation]) -> None:
        for source in sources:
            if (self._folder / digest).is_file():
                return
            try:
                with adding(self._folder, digest) as write:
                    async with contextlib.aclosing(_chunks(source)) as chunks:
                        async for chunk in chunks:
                            write(chunk)
                log.info("stored the model file %s", digest)
            except (aiohttp.ClientError, OSError, ValueError, Fault) as error:
                # Only the kind of error: its text may quote a signed URL.
                level = logging.DEBUG if source.inside else logging.WARNING
                log.log(level, "cannot fetch the model file %s: %s", digest, type(error).__name__)


async def _chunks(source: ModelLocation) -> AsyncGenerator[bytes, None]:
    limits = _INSIDE if source.inside else _OUTSIDE
    async with (
        aiohttp.ClientSession(timeout=limits, trust_env=not source.inside) as session,
        session.get(
            yarl.URL(source.url, encoded=True),
            headers=source.headers,
            allow_redirects=not source.inside,
            raise_for_status=True,
        ) as response,
    ):
        async for chunk in response.content.iter_chunked(_CHUNK_BYTES):
            yield chunk
