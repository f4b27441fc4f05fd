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
from typing import Any, NamedTuple

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import numpy as np
import psutil
import yaml

from benchmarks.watching.bare import bare_seconds, bare_session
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
    decoding_cores: float
    worker_mebibytes: float
    agent_mebibytes: float

    @property
    def cores(self) -> float:
        return self.worker_cores + self.agent_cores

    @property
    def units(self) -> float:
        return self.cores / self.unit_seconds


class Setup(NamedTuple):
    cpu_millis: int
    """The node's, which is all the worker's."""
    spec: Mapping[str, object]
    flags: Sequence[str] = ()


def record(
    clip: Path, seconds: float, model: Path, unit: Unit, setups: Sequence[Setup]
) -> list[Recording]:
    """Runs the setups side by side, each starting once the one before gives results.

    CPU counts from the first result, so that only imports and loading the model are left out.
    Meanwhile this process times the unit, and decodes the same clip and does nothing with it.
    """
    with contextlib.ExitStack() as stack:
        waiting, runs, calls = list(setups), [], []
        stack.enter_context(Camera(str(clip)))
        while waiting or not all(run.ended for run in runs):
            if waiting and all(run.began for run in runs):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                runs.append(_Run(folder, clip, model, waiting.pop(0)))
                stack.callback(runs[-1].stop)
            call_seconds = unit.time()
            calls += [call_seconds] * any(run.began for run in runs)
            for run in runs:
                run.poll(seconds)
        return [run.recording(statistics.fmean(calls)) for run in runs]


class _Run:
    def __init__(self, folder: Path, clip: Path, model: Path, setup: Setup) -> None:
        self.began = self.ended = False
        self._results, self._report = folder / "results.jsonl", folder / "report.json"
        self._deadline = time.monotonic() + _START_SECONDS
        command = [sys.executable, "-m", "freshframe", "run"]
        command += [_manifest(folder, clip, model, setup.spec), "--port", "0"]
        command += ["--results", self._results, "--report", self._report]
        command += ["--history-dir", folder / "history"]
        command += ["--node", f"a={setup.cpu_millis}m,30M", *setup.flags]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
        )

    def poll(self, seconds: float) -> None:
        if not self.began and self._results.exists() and self._results.stat().st_size:
            children = psutil.Process(self._process.pid).children(recursive=True)
            self._parts = [
                next(child for child in children if role in child.cmdline())
                for role in ("worker", "agent")
            ]
            self.began, self._before = True, self._used()
        elif not self.began and time.monotonic() > self._deadline:
            raise SystemExit("the run gave no result")
        elif self.began and not self.ended and time.monotonic() > self._before[0] + seconds:
            elapsed, worker, agent, decoding = self._used() - self._before
            peaks = (peak_mebibytes(part.pid) for part in self._parts)
            self._figures = (
                worker / elapsed,
                (agent - decoding) / elapsed,
                decoding / elapsed,
                *peaks,
            )
            self._process.terminate()
            self.ended = True

    def stop(self) -> None:
        if not self.ended:
            self._process.terminate()
        self._process.wait()

    def recording(self, unit_seconds: float) -> Recording:
        self.stop()
        slots = [slot["streams"][0] for slot in json.loads(self._report.read_text())["slots"]]
        results = map(Result.model_validate_json, self._results.read_text().splitlines())
        return Recording(list(results), slots, unit_seconds, *self._figures)

    def _used(self) -> np.ndarray:
        parts = (sum(part.cpu_times()[:2]) for part in self._parts)
        return np.array([time.monotonic(), *parts, time.process_time() - time.thread_time()])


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


def peak_mebibytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
