"""One camera through `freshframe run`, from cold, with its CPU counted by the kernel."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import psutil
import yaml

from benchmarks.worker_cost import bare_seconds, bare_session, peak_mebibytes
from freshframe.resources import API_VERSION
from freshframe_inference.camera import Camera
from freshframe_inference.protocol import Result

_PACE_SECONDS = 0.1
_START_SECONDS = 90


class Unit:
    """One bare ONNX Runtime call of YOLOX-Nano at 320x320, timed at a camera's pace."""

    def __init__(self, data: Path) -> None:
        self._session = bare_session(data / "models/yolox_nano.onnx")
        self._input = np.random.default_rng(0).uniform(0, 255, (1, 3, 320, 320)).astype("f4")
        self.time(3)

    def time(self, calls: int = 1) -> float:
        return bare_seconds(self._session, [self._input] * calls, _PACE_SECONDS)


@dataclass(frozen=True)
class Recording:
    results: list[Result]
    slots: list[dict[str, Any]]
    """The stream's entry in each slot of the report."""
    unit_seconds: float
    worker_cores: float
    agent_cores: float
    """Less bare decoding."""
    worker_mebibytes: float
    agent_mebibytes: float

    @property
    def units(self) -> float:
        return (self.worker_cores + self.agent_cores) / self.unit_seconds


def record(
    clip: Path,
    seconds: float,
    model: Path,
    unit: Unit,
    cpu_millis: int,
    spec: Mapping[str, object],
    flags: Sequence[str] = (),
) -> Recording:
    """CPU counts from the first result, so that only imports and loading the model are left out."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        results, report = folder / "results.jsonl", folder / "report.json"
        command = [sys.executable, "-m", "freshframe", "run", _manifest(folder, clip, model, spec)]
        command += ["--port", "0", "--results", results, "--report", report]
        command += ["--history-dir", folder / "history"]
        command += ["--node", f"a={cpu_millis}m,30M", *flags]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as run:
            try:
                _await_first(results)
                children = {
                    role: child
                    for child in psutil.Process(run.pid).children()
                    for role in ("worker", "agent")
                    if role in child.cmdline()
                }
                figures = _measure(clip, seconds, unit, children["worker"], children["agent"])
            finally:
                run.terminate()
        slots = [slot["streams"][0] for slot in json.loads(report.read_text())["slots"]]
        lines = results.read_text().splitlines()
    return Recording([Result.model_validate_json(line) for line in lines], slots, *figures)


def _manifest(folder: Path, clip: Path, model: Path, spec: Mapping[str, object]) -> Path:
    specs = {
        "InferenceModel": {"source": {"path": str(model)}},
        "VideoStream": {"source": {"url": str(clip)}, **spec},
    }
    documents = [
        {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": "bench"}, "spec": body}
        for kind, body in specs.items()
    ]
    (folder / "site.yaml").write_text(yaml.safe_dump_all(documents))
    return folder / "site.yaml"


def _await_first(results: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not (results.exists() and results.stat().st_size):
        if time.monotonic() > deadline:
            raise SystemExit("the run gave no result")
        time.sleep(0.02)


def _measure(
    clip: Path, seconds: float, unit: Unit, worker: psutil.Process, agent: psutil.Process
) -> tuple[float, ...]:
    """Meanwhile this process times the unit, and decodes the same clip and does nothing with it."""

    def used() -> np.ndarray:
        decoding = time.process_time() - time.thread_time()
        return np.array([*(sum(p.cpu_times()[:2]) for p in (worker, agent)), decoding])

    with contextlib.ExitStack() as stack:
        stack.enter_context(Camera(str(clip)))
        start, before, calls = time.monotonic(), used(), []
        while time.monotonic() < start + seconds:
            calls.append(unit.time())
        in_worker, in_agent, decoding = (used() - before) / (time.monotonic() - start)
    peaks = (peak_mebibytes(process.pid) for process in (worker, agent))
    return statistics.fmean(calls), in_worker, in_agent - decoding, *peaks
