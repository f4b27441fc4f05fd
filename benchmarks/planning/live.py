"""Sites side by side through `freshframe run`, from cold, with every process's CPU counted."""

import contextlib
import dataclasses
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import psutil
import yaml

from benchmarks.planning.outcome import Outcome, judged
from benchmarks.planning.site import Site
from freshframe_inference.protocol import Result
from freshframe_inference.protocol.events import Event

_START_SECONDS = 90


def side_by_side(sites: Sequence[Site]) -> list[Outcome]:
    """Of one node each. CPU counts from when all cameras serve, which leaves out the imports."""
    with contextlib.ExitStack() as stack:
        runs = [stack.enter_context(contextlib.closing(_Run(site))) for site in sites]
        deadline = time.monotonic() + _START_SECONDS
        while not all(run.serves for run in runs):
            if time.monotonic() > deadline:
                raise SystemExit("a camera gave no result")
            time.sleep(0.5)
        started, before = time.monotonic(), [run.cpu_seconds for run in runs]
        time.sleep(sites[0].seconds)
        seconds, after = time.monotonic() - started, [run.cpu_seconds for run in runs]
        for run in runs:
            run.process.terminate()
        used = (1000 * (last - first) / seconds for first, last in zip(before, after, strict=True))
        return [run.outcome(millis) for run, millis in zip(runs, used, strict=True)]


class _Run:
    def __init__(self, site: Site) -> None:
        self._site = dataclasses.replace(site, take=None)
        self._temporary = tempfile.TemporaryDirectory()
        self._folder = Path(self._temporary.name)
        (self._folder / "site.yaml").write_text(yaml.safe_dump_all(site.manifests()))
        command = [sys.executable, "-m", "freshframe", "run", "site.yaml", "--port=0"]
        command += ["--results=results", "--events=events", "--history-dir=history"]
        command += [f"--node=a={site.millis}m,100M"]
        if site.fixed:
            command += ["--solver=static", f"--static-resolution={site.fixed.resolution}"]
            command += [f"--static-fps={site.fixed.fps}"] * bool(site.fixed.fps)
        self.process = subprocess.Popen(
            command, cwd=self._folder, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
        )

    @property
    def serves(self) -> bool:
        streams = {json.loads(line)["stream"] for line in self._lines("results")}
        return streams == self._site.cameras.keys()

    @property
    def cpu_seconds(self) -> float:
        run = psutil.Process(self.process.pid)
        return sum(sum(each.cpu_times()[:4]) for each in (run, *run.children(recursive=True)))

    def outcome(self, cpu_millis: float) -> Outcome:
        self.process.wait()
        results = [*map(Result.model_validate_json, self._lines("results"))]
        events = [*map(Event.model_validate_json, self._lines("events"))]
        cameras = {
            name: judged(
                frames, *([e for e in told if e.stream == name] for told in (results, events))
            )
            for name, frames in self._site.cameras.items()
        }
        return Outcome(cameras, cpu_millis)

    def close(self) -> None:
        self.process.terminate()
        self.process.wait()
        self._temporary.cleanup()

    def _lines(self, name: str) -> list[str]:
        path = self._folder / name
        return path.read_text().split("\n")[:-1] if path.exists() else []
