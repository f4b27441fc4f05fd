"""One camera through `freshframe run`, from cold, with its CPU counted by the kernel."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml

from freshframe.resources import API_VERSION
from freshframe_inference.protocol import Result

_POLL_SECONDS = 0.1
_START_SECONDS = 90


class Recording(NamedTuple):
    results: list[Result]
    worker_cores: float


class Setup(NamedTuple):
    cpu_millis: int
    """The node's, which is all the worker's."""
    spec: Mapping[str, object]


def record(clip: Path, seconds: float, model: Path, setups: Sequence[Setup]) -> list[Recording]:
    """Runs the setups side by side, each starting once the one before gives results.

    CPU counts from the first result, so that only imports and loading the model are left out.
    """
    with contextlib.ExitStack() as stack:
        waiting, runs = list(setups), []
        while waiting or not all(run.ended for run in runs):
            if waiting and all(run.began for run in runs):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                runs.append(_Run(folder, clip, model, waiting.pop(0)))
                stack.callback(runs[-1].stop)
            time.sleep(_POLL_SECONDS)
            for run in runs:
                run.poll(seconds)
        return [run.recording() for run in runs]


class _Run:
    def __init__(self, folder: Path, clip: Path, model: Path, setup: Setup) -> None:
        self.began = self.ended = False
        self._results = folder / "results.jsonl"
        self._deadline = time.monotonic() + _START_SECONDS
        command = [sys.executable, "-m", "freshframe", "run"]
        command += [_manifest(folder, clip, model, setup.spec), "--port", "0"]
        command += ["--results", self._results]
        command += ["--history-dir", folder / "history"]
        command += ["--node", f"a={setup.cpu_millis}m,30M"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
        )

    def poll(self, seconds: float) -> None:
        if not self.began and self._results.exists() and self._results.stat().st_size:
            children = psutil.Process(self._process.pid).children(recursive=True)
            self._worker = next(child for child in children if "worker" in child.cmdline())
            self.began, self._began_at, self._before = True, time.monotonic(), self._used()
        elif not self.began and time.monotonic() > self._deadline:
            raise SystemExit("the run gave no result")
        elif self.began and not self.ended and time.monotonic() > self._began_at + seconds:
            self._worker_cores = (self._used() - self._before) / (time.monotonic() - self._began_at)
            self._process.terminate()
            self.ended = True

    def stop(self) -> None:
        if not self.ended:
            self._process.terminate()
        self._process.wait()

    def recording(self) -> Recording:
        self.stop()
        results = map(Result.model_validate_json, self._results.read_text().splitlines())
        return Recording(list(results), self._worker_cores)

    def _used(self) -> float:
        return sum(self._worker.cpu_times()[:2])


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
