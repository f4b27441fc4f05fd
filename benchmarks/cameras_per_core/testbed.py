"""Sites that run side by side through `freshframe run`, on cameras of one real RTSP server."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import psutil
import yaml

from benchmarks.cameras_per_core.footage import Footage
from benchmarks.watching.scenes import FPS
from freshframe.resources import API_VERSION
from freshframe_inference.protocol import Result
from testbed import release
from testbed.rtsp_server import RtspServer, live

ROLES = ("agent", "worker", "controller")
_MEMORY_SAMPLES = 20
_STAGGER_SECONDS = 6.73
"""Between cameras, so that neither their frames nor their visitors come together."""


@dataclass(frozen=True)
class Site:
    name: str
    scenes: Sequence[str]
    streams: Literal["main", "both"]
    cpu_millis: int
    """The node's."""
    released: bool = False


@dataclass
class Recording:
    site: Site
    epochs: list[float]
    """For each camera, the Unix time of its frame 0."""
    start: float = 0
    end: float = 0
    cores: dict[str, float] = field(default_factory=dict)
    """By role."""
    mebibytes: dict[str, float] = field(default_factory=dict)
    """By role: the mean proportional set size, which counts a shared page once."""
    results: list[list[Result]] = field(default_factory=list)
    slots: list[list[dict[str, Any]]] = field(default_factory=list)
    """For each camera, its entries in the report while it was measured."""


def record(
    sites: Sequence[Site],
    footage: Mapping[str, Footage],
    model: Path,
    out: Path,
    seconds: tuple[float, float],
) -> list[Recording]:
    """`seconds` are those to settle in, from cold, and those that are then measured."""
    now, mounts, recordings = time.time(), {}, []
    for site in sites:
        epochs = [now - _STAGGER_SECONDS * number for number in range(len(site.scenes))]
        recordings.append(Recording(site, epochs))
        for number, (scene, epoch) in enumerate(zip(site.scenes, epochs, strict=True)):
            for stream in ("main", "substream"):
                clip = getattr(footage[scene], stream)
                mounts[f"/{site.name}/{number}/{stream}"] = live(clip, FPS, epoch)
    with RtspServer(mounts) as server, contextlib.ExitStack() as stack:
        runs = [stack.enter_context(_running(s, server, model, out / s.name)) for s in sites]
        time.sleep(seconds[0])
        start, before = time.time(), [_cpu_seconds(run) for run in runs]
        skipped = [len(_slots(out / site.name)) for site in sites]
        sizes: Counter[psutil.Process] = Counter()
        for _ in range(_MEMORY_SAMPLES):
            time.sleep(seconds[1] / _MEMORY_SAMPLES)
            sizes.update({p: p.memory_full_info().pss for each in before for p in each})
        end, after = time.time(), [_cpu_seconds(run) for run in runs]
        for made, first, last in zip(recordings, before, after, strict=True):
            if first.keys() != last.keys():
                raise SystemExit(f"a process of {made.site.name} came or went")
            made.start, made.end = start, end
            made.cores = _by_role({p: (last[p] - first[p]) / (end - start) for p in last})
            made.mebibytes = _by_role({p: sizes[p] / _MEMORY_SAMPLES / 2**20 for p in last})
    for made, skip in zip(recordings, skipped, strict=True):
        folder, names = out / made.site.name, _names(made.site)
        lines = (folder / "results.jsonl").read_text().splitlines()
        results = [Result.model_validate_json(line) for line in lines]
        entries = [entry for slot in _slots(folder)[skip:] for entry in slot["streams"]]
        made.results = [[r for r in results if r.stream == name] for name in names]
        made.slots = [[entry for entry in entries if entry["name"] == name] for name in names]
    return recordings


@contextlib.contextmanager
def _running(site: Site, server: RtspServer, model: Path, folder: Path) -> Iterator[psutil.Process]:
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("results.jsonl", "report.json"):
        (folder / name).unlink(missing_ok=True)
    (folder / "site.yaml").write_text(yaml.safe_dump_all(_manifests(site, server, model)))
    command = [sys.executable, "-m", "freshframe", "run", "site.yaml", "--port", "0"]
    command += ["--results", "results.jsonl", "--report", "report.json"]
    command += ["--node", f"a={site.cpu_millis}m,100M"]
    command += ["--history-dir", "history"]
    environment = os.environ | (release.environment(release.LATEST) if site.released else {})
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        ) as run,
    ):
        try:
            yield psutil.Process(run.pid)
        finally:
            run.terminate()


def _manifests(site: Site, server: RtspServer, model: Path) -> Iterator[dict[str, Any]]:
    def manifest(kind: str, name: str, **spec: object) -> dict[str, Any]:
        return {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}

    yield manifest("InferenceModel", "bench", source={"path": str(model)})
    for number, name in enumerate(_names(site)):
        main, substream = (
            {"url": server.url(f"/{site.name}/{number}/{each}")} for each in ("main", "substream")
        )
        sources = {"main": main, "both": main | {"substreams": [substream]}}
        yield manifest("VideoStream", name, source=sources[site.streams], classes=["person"])


def _names(site: Site) -> list[str]:
    return [f"{scene}-{number}" for number, scene in enumerate(site.scenes)]


def _slots(folder: Path) -> list[dict[str, Any]]:
    return json.loads((folder / "report.json").read_text())["slots"]


def _cpu_seconds(run: psutil.Process) -> dict[psutil.Process, float]:
    return {each: sum(each.cpu_times()[:2]) for each in (run, *run.children(recursive=True))}


def _by_role(figures: Mapping[psutil.Process, float]) -> dict[str, float]:
    totals = dict.fromkeys(ROLES, 0.0)
    for process, figure in figures.items():
        totals[next((r for r in ROLES if r in process.cmdline()), "controller")] += figure
    return totals
