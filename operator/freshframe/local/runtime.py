"""The local `Runtime`: manifests from files, statuses in memory."""

import asyncio
import contextlib
import functools
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path

import aiohttp

from freshframe.control.runtime import Node, Order, World
from freshframe.control.tokens import Keyring
from freshframe.local.processes import Supervisor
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
_MEMORY_FOLDER = Path("/dev/shm")


def pools_of(manifests: Manifests) -> dict[str, EdgePool]:
    """The manifests' pools, and `default` if a stream needs it, as the chart would install it."""
    pools = {pool.name: pool for pool in manifests.pools}
    if not pools or any(stream.spec.pool == "default" for stream in manifests.streams):
        pools.setdefault("default", EdgePool(metadata=Metadata(name="default")))
    return pools


class LocalRuntime:
    def __init__(self, manifests: Manifests, nodes: Sequence[Node], keyring: Keyring) -> None:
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
        self._manifests = manifests
        self._keyring = keyring
        self._pools = pools_of(manifests)
        self._models = CATALOGUE | {model.name: model for model in manifests.models}
        self._rules = {rule.key: rule for rule in manifests.rules}
        self._taps: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def running(self, wake: Callable[[], None]) -> AsyncIterator[None]:
        """Processes may be started within this, and none is left after it."""
        # Passwords are written here, so off the disk where the system allows.
        parent = _MEMORY_FOLDER if _MEMORY_FOLDER.is_dir() else None
        with tempfile.TemporaryDirectory(prefix="freshframe-", dir=parent) as name:
            folder, supervisor = Path(name), Supervisor(on_exit=wake)
            self._write_secrets(folder / "secrets")
            for stream in self._manifests.streams:
                self.streams[stream.key] = StreamProcesses(
                    stream, supervisor, self._keyring, folder, self._tap
                )
            try:
                yield
            finally:
                await supervisor.close()
                await asyncio.gather(*self._taps)

    async def observe(self) -> World:
        streams = tuple(processes.observe() for processes in self.streams.values())
        pools, rules = tuple(self._pools.values()), tuple(self._rules.values())
        return World(pools, self._models, tuple(self.nodes), streams, rules=rules)

    async def apply(self, orders: Sequence[Order]) -> None:
        for order in orders:
            await self.streams[order.stream.resource.key].apply(order)

    async def publish(
        self,
        streams: Sequence[tuple[VideoStream, VideoStreamStatus]],
        pools: Sequence[tuple[EdgePool, EdgePoolStatus]],
    ) -> None:
        for stream, status in streams:
            self.streams[stream.key].resource = stream.model_copy(update={"status": status})
        for pool, pool_status in pools:
            self._pools[pool.name] = pool.model_copy(update={"status": pool_status})
        self.published.set()

    async def publish_rules(self, rules: Sequence[tuple[AlertRule, AlertRuleStatus]]) -> None:
        for rule, status in rules:
            self._rules[rule.key] = self._rules[rule.key].model_copy(update={"status": status})

    def arm(self, key: str, armed: bool) -> None:
        spec = self._rules[key].spec.model_copy(update={"armed": armed})
        self._rules[key] = self._rules[key].model_copy(update={"spec": spec})

    def _write_secrets(self, root: Path) -> None:
        for secret in self._manifests.secrets:
            folder = root / (secret.metadata.namespace or "default") / secret.metadata.name
            folder.mkdir(parents=True)
            for key, value in secret.files().items():
                (folder / key).write_bytes(value)

    def _tap(self, stream: VideoStream, worker: WorkerProcess) -> None:
        token = self._keyring.token(stream, Role.READ)
        on_event = self.on_event and functools.partial(self.on_event, stream.key)
        taps = {"/v1/results": self.on_result, "/v1/events?after=0": on_event}
        if self.on_alert and any(rule.selects(stream) for rule in self._rules.values()):
            taps["/v1/alerts?after=0"] = functools.partial(self.on_alert, stream.key)
        for path, write in taps.items():
            if write:
                pause = self.result_pause_seconds if write is self.on_result else 0
                task = asyncio.create_task(_copy_messages(worker.url + path, token, write, pause))
                self._taps.add(task)
                task.add_done_callback(self._taps.discard)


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
