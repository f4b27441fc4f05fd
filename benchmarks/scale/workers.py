"""Simulated workers. One server answers for them all, each at its own pod address.

They take real assignments and give real reports. Each has a scene of its own, and its figures
differ a little from one report to the next, so that every status changes in every slot.
"""

import asyncio
import contextlib
import math
import random
import subprocess
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterator

from aiohttp import web

from freshframe_inference.protocol import (
    WORKER_PORT,
    Assignment,
    OptionProfile,
    Profile,
    Report,
    SourceInfo,
    State,
    Totals,
)
from freshframe_inference.protocol.assignment import Activity

POD_RANGE = "10.244.0.0/16"
_FRAME_RATE = 15.0
_SOURCE_SIDE = 1280
_AUDITS_PER_SECOND = 0.5
_NOISE = 0.02


class Worker:
    def __init__(self, address: str, stream: str) -> None:
        self.address, self.stream = address, stream
        self.assignment: Assignment | None = None
        self._random = random.Random(stream)
        self._difficulty = self._random.uniform(60, 260)
        self._busy_share = random.Random(f"activity of {stream}").uniform(0.05, 1)
        self._totals = Totals()
        self._counted_at = time.monotonic()

    def report(self, has_agent: bool) -> Report:
        if self.assignment is None:
            return Report(boot_id=self.address, models=State(ok=False, reason="Unassigned"))
        stream, setting = self.assignment.stream, self.assignment.setting
        offered = (*stream.resolutions, *(stream.watch.resolutions if stream.watch else ()))
        sides = sorted({min(side, _SOURCE_SIDE) for side in offered})
        options = {
            (model.name, resolution): self._option(model.name, size, resolution)
            for size, model in enumerate(stream.models, start=1)
            for resolution in sides
        }
        served = options[setting.model, min(setting.resolution, _SOURCE_SIDE)]
        rate = min(
            _FRAME_RATE,
            setting.cpu_millis / 1000 / served.cpu_seconds,
            setting.bandwidth_bps / served.bits,
        )
        if has_agent:
            self._count(served, rate)
        return Report(
            boot_id=self.address,
            assignment_digest=self.assignment.digest,
            setting=setting,
            models=State(ok=True, reason="Loaded"),
            agent_connected=has_agent,
            source=State(ok=True, reason="Connected"),
            source_info=SourceInfo(codec="h264", width=_SOURCE_SIDE, height=720, fps=_FRAME_RATE),
            totals=self._totals,
            age_seconds=1 / rate if has_agent else None,
            accuracy=served.accuracy,
            profile=Profile(
                reference_model=stream.models[-1].name,
                frame_rate=_FRAME_RATE,
                options=tuple(options.values()),
                activity=self._activity() if stream.watch else None,
            ),
        )

    def _option(self, model: str, size: int, resolution: int) -> OptionProfile:
        accuracy = 1 - math.exp(-resolution * size**0.5 / self._difficulty)
        return OptionProfile(
            model=model,
            resolution=resolution,
            accuracy=round(min(self._noisy(accuracy), 1), 3),
            evidence=round(self._noisy(30), 1),
            error_run_seconds=0.5,
            cpu_seconds=round(self._noisy(0.002 + 0.016 * size**2 * (resolution / 416) ** 2), 5),
            cpu_variation=0.1,
            bits=round(self._noisy(0.9 * resolution**2)),
        )

    def _activity(self) -> Activity:
        share = min(self._noisy(self._busy_share), 1)
        return Activity(share=share, drift_rate=self._noisy(0.25), frame_cpu_seconds=0.0004)

    def _noisy(self, value: float) -> float:
        return value * self._random.gauss(1, _NOISE)

    def _count(self, served: OptionProfile, rate: float) -> None:
        now = time.monotonic()
        seconds, self._counted_at = now - self._counted_at, now
        frames, audits = math.ceil(rate * seconds), math.ceil(_AUDITS_PER_SECOND * seconds)
        new = Totals(
            seconds=seconds,
            cpu_seconds=frames * served.cpu_seconds,
            bytes=round(frames * served.bits / 8),
            frames=frames,
            results=frames,
            results_with_objects=frames,
            looks=frames,
            upload_seconds=frames * 0.005,
            latency_seconds=frames * (0.005 + served.cpu_seconds),
            aged_seconds=seconds,
            age_integral=seconds / rate,
            audits=audits,
            audits_correct=sum(self._random.random() < served.accuracy for _ in range(audits)),
        )
        self._totals = self._totals.plus(new)


class Workers:
    def __init__(self) -> None:
        self.by_address: dict[str, Worker] = {}
        self._by_stream: dict[str, list[Worker]] = defaultdict(list)
        """The first of each has the stream's agent."""
        self._silent: Collection[str] = ()

    def start(self, address: str, stream: str) -> None:
        self.by_address[address] = Worker(address, stream)
        self._by_stream[stream].append(self.by_address[address])

    def end(self, address: str | None) -> None:
        if address and (worker := self.by_address.pop(address, None)):
            self._by_stream[worker.stream].remove(worker)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        server = web.Server(self._answer, access_log=None, handler_cancellation=True)
        runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, "0.0.0.0", WORKER_PORT, backlog=4096).start()
        try:
            yield
        finally:
            await runner.cleanup()

    @contextlib.contextmanager
    def silent(self, addresses: Collection[str]) -> Iterator[None]:
        """They accept connections and requests, and never answer."""
        self._silent = frozenset(addresses)
        yield
        self._silent = ()

    @contextlib.contextmanager
    def black_holed(self, addresses: Collection[str]) -> Iterator[None]:
        """Every packet to them is dropped."""
        rule = f"ip daddr {{ {', '.join(addresses)} }} tcp dport {WORKER_PORT} drop"
        table = f"table ip hole {{ chain input {{ type filter hook input priority 0; {rule}; }}; }}"
        subprocess.run(["nft", "-f", "-"], input=table, text=True, check=True)
        yield
        subprocess.run(["nft", "delete", "table", "ip", "hole"], check=True)

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        address, body = request.host.partition(":")[0], await request.read()
        if address in self._silent:
            await asyncio.Event().wait()
        if (worker := self.by_address.get(address)) is None:
            return web.Response(status=503)
        siblings = self._by_stream[worker.stream]
        match request.method, request.path:
            case "GET", "/v1/report":
                return web.json_response(text=worker.report(worker is siblings[0]).to_json())
            case "PUT", "/v1/assignment":
                worker.assignment = Assignment.model_validate_json(body)
            case "POST", "/v1/handover":
                siblings.sort(key=lambda sibling: sibling is worker)
            case _:
                return web.Response(status=404)
        return web.Response(status=204)
