"""The local `Runtime`: manifests from files, statuses in memory."""

import asyncio
import contextlib
import functools
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import TypeVar

import aiohttp

from freshframe.control.runtime import Node, Order, World
from freshframe.control.tokens import Keyring
from freshframe.local.learned import LearnedFiles
from freshframe.local.processes import Child, Supervisor
from freshframe.local.secrets import SecretFiles
from freshframe.local.stream import StreamProcesses, WorkerProcess
from freshframe.resources import (
    AlertRule,
    AlertRuleStatus,
    EdgePool,
    EdgePoolStatus,
    Metadata,
    VideoStream,
    VideoStreamStatus,
)
from freshframe.resources.catalogue import CATALOGUE
from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import Role

_MAX_RESULT_BYTES = 2**24
_BACKLOG_BYTES = 2**15
"""After so much at once, more may be waiting."""
_SIGN_OFF_SECONDS = 5.0
"""A sink that is removed needs its Secret for so long, to withdraw its topics."""
_MEMORY_FOLDER = Path("/dev/shm")
_R = TypeVar("_R", VideoStream, EdgePool, AlertRule)


def pools_of(manifests: Manifests) -> dict[str, EdgePool]:
    """The manifests' pools, and `default` if a stream needs it, as the chart would install it."""
    pools = {pool.name: pool for pool in manifests.pools}
    if not pools or any(stream.spec.pool == "default" for stream in manifests.streams):
        pools.setdefault("default", EdgePool(metadata=Metadata(name="default")))
    return pools


class LocalRuntime:
    """What streams learn is kept in `learned_folder`, from one run to the next."""

    def __init__(
        self,
        manifests: Manifests,
        nodes: Sequence[Node],
        keyring: Keyring,
        learned_folder: Path | None = None,
    ) -> None:
        self.manifests = manifests
        """May be replaced while running; the next pass touches what differs."""
        self.nodes = nodes
        """May be replaced while running; the next slot plans with the new capacities."""
        self.on_result: Callable[[bytes], None] | None = None
        """If set before the start, gets every result as a line of JSON."""
        self.result_pause_seconds = 0.0
        """Results are left to gather for so long, which costs far less than to wake for each."""
        self.on_event: Callable[[str, bytes], None] | None = None
        """The same for events, with the stream's key. A new worker repeats its predecessor's."""
        self.on_alert: Callable[[str, bytes], None] | None = None
        """And for the starts and ends of alerts."""
        self.published = asyncio.Event()
        """Set at the end of each pass, for whoever shows its outcome to clear."""
        self.streams: dict[str, StreamProcesses] = {}
        self._keyring = keyring
        self._learned = LearnedFiles(learned_folder)
        self._adopted, self._adopted_at = Manifests(), 0.0
        self._pools: dict[str, EdgePool] = {}
        self._models = CATALOGUE
        self._rules: dict[str, AlertRule] = {}
        self._removed: list[StreamProcesses] = []
        self._leaving: list[Child] = []
        self._taps: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def running(self, wake: Callable[[], None]) -> AsyncIterator[None]:
        """Processes may be started within this, and none is left after it."""
        # Passwords are written here, so off the disk where the system allows.
        parent = _MEMORY_FOLDER if _MEMORY_FOLDER.is_dir() else None
        with tempfile.TemporaryDirectory(prefix="freshframe-", dir=parent) as name:
            self._folder, self._supervisor = Path(name), Supervisor(on_exit=wake)
            self._secrets = SecretFiles(self._folder / "secrets")
            self._adopt(self.manifests)
            try:
                yield
            finally:
                self._learned.flush()
                await self._supervisor.close()
                await asyncio.gather(*self._taps)

    async def observe(self) -> World:
        if self.manifests is not self._adopted:
            self._adopt(self.manifests)
        streams = tuple(processes.observe() for processes in self.streams.values())
        pools, rules = tuple(self._pools.values()), tuple(self._rules.values())
        return World(pools, self._models, tuple(self.nodes), streams, rules=rules)

    async def apply(self, orders: Sequence[Order]) -> None:
        # By now their workers know that they are deleted, and need their Secrets to say so.
        while self._removed:
            self._learned.forget((processes := self._removed.pop()).resource.key)
            self._leaving += await processes.remove()
        self._leaving = [child for child in self._leaving if child.alive]
        if not self._leaving and time.monotonic() > self._adopted_at + _SIGN_OFF_SECONDS:
            self._secrets.prune()
        for order in orders:
            await self.streams[order.stream.resource.key].apply(order)

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        for stream, status in streams:
            self.streams[stream.key].resource = stream.model_copy(update={"status": status})
            self._learned.note(self.streams[stream.key].resource, self._models)
        for pool, pool_status in pools:
            self._pools[pool.name] = pool.model_copy(update={"status": pool_status})
        self.published.set()

    async def publish_rules(self, rules: Sequence[tuple[AlertRule, AlertRuleStatus]]) -> None:
        for rule, status in rules:
            self._rules[rule.key] = self._rules[rule.key].model_copy(update={"status": status})

    def arm(self, key: str, armed: bool) -> None:
        spec = self._rules[key].spec.model_copy(update={"armed": armed})
        self._rules[key] = self._rules[key].model_copy(update={"spec": spec})

    def _adopt(self, manifests: Manifests) -> None:
        """What has not changed is left as it is, and what has keeps its status."""
        earlier, pools = {rule.key: rule for rule in self._adopted.rules}, pools_of(manifests)
        self._secrets.write(manifests.secrets)
        self._models = CATALOGUE | {model.name: model for model in manifests.models}
        self._pools = {name: _edited(self._pools.get(name), pool) for name, pool in pools.items()}
        armed = {key: rule.spec.armed for key, rule in self._rules.items()}
        self._rules = {r.key: _edited(self._rules.get(r.key), r) for r in manifests.rules}
        for key in earlier.keys() & self._rules.keys():
            if earlier[key].spec.armed == self._rules[key].spec.armed:
                self.arm(key, armed[key])
        known, self.streams = self.streams, {}
        for stream in manifests.streams:
            if processes := known.pop(stream.key, None):
                processes.resource = _edited(processes.resource, stream)
            else:
                resource = self._learned.restored(_edited(None, stream), self._models)
                processes = StreamProcesses(
                    resource, self._supervisor, self._keyring, self._folder, self._tap
                )
            self.streams[stream.key] = processes
        self._removed += known.values()
        self._adopted, self._adopted_at = manifests, time.monotonic()

    def _tap(self, stream: VideoStream, worker: WorkerProcess) -> None:
        token = self._keyring.token(stream, Role.READ)
        on_event = self.on_event and functools.partial(self.on_event, stream.key)
        taps = {"/v1/results": self.on_result, "/v1/events?after=0": on_event}
        if self.on_alert:
            taps["/v1/alerts?after=0"] = functools.partial(self.on_alert, stream.key)
        for path, write in taps.items():
            if write:
                pause = self.result_pause_seconds if write is self.on_result else 0
                task = asyncio.create_task(_copy_messages(worker.url + path, token, write, pause))
                self._taps.add(task)
                task.add_done_callback(self._taps.discard)


def _edited(known: _R | None, given: _R) -> _R:
    """As an API server would store it. `known` itself if nothing differs."""
    generation = (known or given).metadata.generation or 1
    if known and known.spec != given.spec:
        generation += 1
    owned = {"generation": generation, "uid": (known or given).metadata.uid}
    metadata = given.metadata.model_copy(update=owned)
    if known and metadata == known.metadata:
        return known
    return given.model_copy(update={"metadata": metadata, "status": (known or given).status})


async def _copy_messages(
    url: str, token: str, write: Callable[[bytes], None], pause_seconds: float
) -> None:
    """Until the worker ends. Each worker has a reader of its own, so a move loses nothing."""
    with contextlib.suppress(aiohttp.ClientError):
        async with (
            aiohttp.ClientSession(
                headers={"Authorization": f"Bearer {token}"},
                timeout=aiohttp.ClientTimeout(),
                read_bufsize=_MAX_RESULT_BYTES,
            ) as session,
            session.get(url) as response,
        ):
            transport, rest = response.connection and response.connection.transport, b""
            async for more in response.content.iter_any():
                *lines, rest = (rest + more).split(b"\n")
                for line in lines:
                    if line.startswith(b"data: "):
                        write(line.removeprefix(b"data: ") + b"\n")
                if pause_seconds and transport and len(more) < _BACKLOG_BYTES:
                    transport.pause_reading()
                    await asyncio.sleep(pause_seconds)
                    transport.resume_reading()
