"""Runs cells live: each has a process of its own for its controller and its client."""

import asyncio
import contextlib
import dataclasses
import gzip
import json
import multiprocessing
import secrets
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import psutil

from benchmarks.live.cores import cores_awake
from benchmarks.live.workload import Cell
from freshframe.control.loop import Controller
from freshframe.control.planning.estimate import Method
from freshframe.control.tokens import Keyring
from freshframe.control.view import Slot
from freshframe.local.runtime import LocalRuntime

_PATIENCE_SECONDS = 90
_GUESSED_AGENT_MILLIS = 35
_CHARGED_SECONDS = 20
"""A budget is charged the mean of so many seconds before."""


@dataclass
class Recording:
    """All times are of the day, in seconds."""

    arrivals: list[tuple[float, str]] = field(default_factory=list)
    """Each result, and when the client had read it."""
    slots: list[tuple[float, dict[str, Any]]] = field(default_factory=list)
    """The statuses at each slot's end, by the name of the stream or `pool`."""
    cpu: list[tuple[float, dict[str, float]]] = field(default_factory=list)
    """The CPU-seconds used so far, by process, and by `planner` and `controller`."""
    stolen_percent: float = 0
    """The part of all cores that the host took, in percent."""

    def save(self, path: Path) -> None:
        partial = path.with_suffix(".partial")
        partial.write_bytes(gzip.compress(json.dumps(dataclasses.asdict(self)).encode(), 1))
        partial.replace(path)

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(**json.loads(gzip.decompress(path.read_bytes())))


def path_of(cell: Cell, folder: Path) -> Path:
    return folder / f"{cell.name}.json.gz"


def record(cells: Sequence[Cell], seconds: float, data: Path, out: Path, *folders: Path) -> None:
    """Run side by side, once for each folder, those that it does not yet hold."""
    paths = {path_of(cell, folder): cell for folder in folders for cell in cells}
    if not (due := {path: cell for path, cell in paths.items() if not path.exists()}):
        return
    names = ", ".join(dict.fromkeys(cell.name for cell in due.values()))
    print(f"{time.strftime('%T')} {', '.join(f.name for f in folders)}: {names}", flush=True)
    for folder in folders:
        folder.mkdir(exist_ok=True)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "freshframe.planner.baselines.reference"])
    runs = [
        context.Process(target=_record, args=(cell, seconds, data, out, path), daemon=True)
        for path, cell in due.items()
    ]
    with cores_awake():
        for run in runs:
            run.start()
        for run in runs:
            run.join()
    if failed := [cell.name for cell, run in zip(due.values(), runs, strict=True) if run.exitcode]:
        print(f"failed, and left for the next run: {', '.join(failed)}", flush=True)


def _record(cell: Cell, seconds: float, data: Path, out: Path, path: Path) -> None:
    sys.setswitchinterval(0.0005)  # or a solver's thread would keep the client waiting
    asyncio.run(_Run(cell, data, out).play(seconds)).save(path)


class _Run:
    def __init__(self, cell: Cell, data: Path, out: Path) -> None:
        self._cell, self._data, self._recording = cell, data, Recording()
        self._started_at: dict[str, float] = {}
        """When each camera took its first frame."""
        self._processes: dict[str, psutil.Process] = {}
        self._used: dict[str, float] = {}
        keyring = Keyring(secrets.token_bytes(32))
        nodes = cell.site.nodes(data, 0, _GUESSED_AGENT_MILLIS * len(cell.site.cameras))
        self._runtime = LocalRuntime(cell.manifests(data, out), nodes, keyring)
        method = Method(cell.contender.solver, cell.resolution)
        self._controller = Controller(self._runtime, keyring, method)
        self._runtime.on_result = self._receive
        self._controller.on_slot.append(self._end_slot)

    async def play(self, seconds: float) -> Recording:
        async with self._runtime.running(self._controller.wake):
            running = asyncio.create_task(self._controller.run())
            async with asyncio.timeout(_PATIENCE_SECONDS):
                while len(self._started_at) < len(self._cell.site.cameras):
                    await asyncio.sleep(0.2)
            start = max(self._started_at.values())
            psutil.cpu_times_percent()
            while (left := start + seconds - time.time()) > 0:
                self._count_cpu()
                self._charge(seconds - left)
                await asyncio.sleep(min(left, 1))
            self._count_cpu()
            self._recording.stolen_percent = getattr(psutil.cpu_times_percent(), "steal", 0)
            running.cancel()
            await asyncio.wait([running])
        return self._recording

    def _receive(self, line: bytes) -> None:
        self._recording.arrivals.append((time.time(), line.decode()))
        if len(self._started_at) < len(self._cell.site.cameras):
            result = json.loads(line)
            fps = next(c.fps for c in self._cell.site.cameras if c.name == result["stream"])
            captured_at = datetime.fromisoformat(result["capturedAt"]).timestamp()
            self._started_at.setdefault(result["stream"], captured_at - result["frame"] / fps)

    def _end_slot(self, slot: Slot) -> None:
        statuses = {stream.name: stream.status.to_dict() for stream in slot.streams}
        self._recording.slots.append((time.time(), statuses | {"pool": slot.pool.status.to_dict()}))

    def _count_cpu(self) -> None:
        for stream in self._runtime.streams.values():
            for child in filter(None, (stream.agent, *(w.child for w in stream.workers.values()))):
                if child.label not in self._processes:
                    self._processes[child.label] = psutil.Process(child.process.pid)
        for label, process in self._processes.items():
            with contextlib.suppress(psutil.NoSuchProcess):
                self._used[label] = sum(process.cpu_times()[:2])
        own = {
            "controller": time.thread_time(),
            "planner": time.process_time() - time.thread_time(),
        }
        self._recording.cpu.append((time.time(), self._used | own))

    def _charge(self, seconds: float) -> None:
        """Agents are paid first. Only `lbcd` pays for its planning as well."""
        recent, site = self._recording.cpu[-_CHARGED_SECONDS - 1 :], self._cell.site
        (then, before), (now, used) = recent[0], recent[-1]
        if now - then > 2:
            payers = ("agent", "planner") if self._cell.contender.solver == "lbcd" else "agent"
            spent = sum(used[k] - before.get(k, 0) for k in used if k.endswith(payers))
            self._runtime.nodes = site.nodes(self._data, seconds, 1000 * spent / (now - then))
