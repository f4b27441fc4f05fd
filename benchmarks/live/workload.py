"""The cameras, the budgets and the contenders, and which of them run side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.watching.scenes import scene
from freshframe.control.runtime import Node
from freshframe.resources import EdgePool, InferenceModel, Metadata, VideoStream
from freshframe.resources.catalogue import find_model
from freshframe.resources.manifests import Manifests
from freshframe.simulator.traces import load_bitbrains, load_ghent, node_factors

SECONDS = 100
FIRST_MINUTE = (0, 60)
"""In each camera's own time. The rest of a run counts as settled."""
FLOOR_PERCENT, HIGH_FLOOR_PERCENT = 70, 97
_NODES = ("a", "b")
_TRACE_STEP_SECONDS = 10
_GRAIN_MILLIS = 10


@dataclass(frozen=True)
class Camera:
    name: str
    fps: float
    file: str | None = None
    """A real clip. With none it is the labelled scene of this name."""
    classes: tuple[str, ...] = ("person",)

    def clip(self, data: Path, out: Path) -> Path:
        return data / "clips" / self.file if self.file else scene(self.name, data, out).clip


BUSY, FAR, QUIET, EMPTY = (Camera(name, 10) for name in ("busy", "far", "quiet", "empty"))
DOOR = Camera("door", 10, "one-by-one-person-detection.mp4")
CLOUDS = Camera("clouds", 25, "pets2001-clouds.mp4", ("person", "car"))
PAVEMENT = Camera("pavement", 30000 / 1001, "aboda-video4.avi")


@dataclass(frozen=True)
class Site:
    """Cameras, and the mean budget for each. The CPU is for its agent and its worker together."""

    name: str
    cameras: tuple[Camera, ...]
    cpu_millis: int
    bandwidth_bps: int
    slot_seconds: int = 10
    seconds: int = SECONDS

    @property
    def settled(self) -> tuple[int, int]:
        return FIRST_MINUTE[1], self.seconds

    def nodes(self, data: Path, seconds: float, spent_millis: float) -> list[Node]:
        """What workers may have at this time, once `spent_millis` has gone to other things."""
        cpu, bandwidth = (f[int(seconds / _TRACE_STEP_SECONDS) % len(f)] for f in _factors(data))
        streams = len(self.cameras) / len(_NODES)
        left = streams * self.cpu_millis - spent_millis / len(_NODES)
        return [
            Node(
                name,
                cpu_millis=_GRAIN_MILLIS * round(max(left * cpu[i] / _GRAIN_MILLIS, streams)),
                bandwidth_bps=round(streams * self.bandwidth_bps * bandwidth[i]),
            )
            for i, name in enumerate(_NODES)
        ]


_ACTIVE = (BUSY, FAR, CLOUDS, DOOR)
SCARCE, MEDIUM, AMPLE = LEVELS = (
    Site("scarce", _ACTIVE, 65, 300_000),
    Site("medium", _ACTIVE, 90, 800_000),
    Site("ample", _ACTIVE, 120, 2_000_000),
)
MOSTLY_QUIET = Site("quiet", (QUIET, EMPTY, PAVEMENT, DOOR), 60, 800_000)
FLOOR_SITE = Site("floor", (BUSY, CLOUDS), 65, 800_000, slot_seconds=4, seconds=360)
"""A floor is on the long-term accuracy, and this share pays for two or three audits a minute."""


@dataclass(frozen=True)
class Contender:
    name: str
    solver: str
    mode: str
    floor_percent: int = FLOOR_PERCENT
    resolutions: tuple[int, ...] = ()
    """Those among which a fixed setting is sought, from the highest."""


LBCD = Contender("lbcd", "lbcd", "Watch")
TRACKING = Contender("fixed-tracking", "static", "Watch", resolutions=(1920, 960, 640, 416, 256))
FIXED = Contender("fixed", "static", "FrameByFrame", resolutions=(640, 416, 320, 256, 192, 160))
PAPERS = tuple(Contender(name, name, "FrameByFrame") for name in ("lbcd-reference", "dos", "jcab"))
LOW_FLOOR = Contender("low-floor", "lbcd", "FrameByFrame")
HIGH_FLOOR = Contender("high-floor", "lbcd", "FrameByFrame", HIGH_FLOOR_PERCENT)


@dataclass(frozen=True)
class Cell:
    site: Site
    contender: Contender
    resolution: int | None = None
    """Of a fixed setting."""

    @property
    def name(self) -> str:
        return "-".join(
            map(str, filter(None, (self.site.name, self.contender.name, self.resolution)))
        )

    @property
    def cpu_millis(self) -> int:
        return self.site.cpu_millis * len(self.site.cameras)

    def manifests(self, data: Path, out: Path) -> Manifests:
        model, contender = model_of(data), self.contender
        goal = {"slot": f"{self.site.slot_seconds}s", "minAccuracyPercent": contender.floor_percent}
        spec: dict[str, object] = {"mode": contender.mode, "models": [model.name]}
        if self.resolution:
            spec["audits"] = False
        streams = (
            VideoStream.model_validate(
                {
                    "metadata": Metadata(name=camera.name, generation=1),
                    "spec": spec
                    | {"source": {"url": str(camera.clip(data, out))}, "classes": camera.classes},
                }
            )
            for camera in self.site.cameras
        )
        pool = EdgePool.model_validate({"metadata": {"name": "default"}, "spec": goal})
        return Manifests((pool, model, *streams))


def _cells(site: Site, contenders: Sequence[Contender]) -> tuple[Cell, ...]:
    return tuple(Cell(site, contender) for contender in contenders)


_MAIN = (LBCD, TRACKING, FIXED)
ROUNDS = (
    _cells(SCARCE, (*_MAIN, *PAPERS)),
    _cells(MEDIUM, _MAIN),
    _cells(AMPLE, _MAIN),
    _cells(MEDIUM, PAPERS) + _cells(MOSTLY_QUIET, _MAIN),
    _cells(AMPLE, PAPERS),
)
"""The cells of one round run in the same minutes, and use about 1.5 cores together."""
FLOOR_CELLS = _cells(FLOOR_SITE, (LOW_FLOOR, HIGH_FLOOR))
"""They are long and light, so all their repeats run side by side."""
CELLS = tuple(cell for cells in (*ROUNDS, FLOOR_CELLS) for cell in cells)


@cache
def model_of(data: Path) -> InferenceModel:
    return find_model(str(data / "models/yolox_nano.onnx"))


@cache
def _factors(data: Path) -> tuple[np.ndarray, np.ndarray]:
    """[steps, nodes] of CPU and of bandwidth, with a mean of 1. A step is five traced minutes."""

    def varied(traces: list) -> np.ndarray:
        factors = node_factors(traces, len(_NODES), SECONDS // _TRACE_STEP_SECONDS, 300)
        return factors.clip(0.5, 1.5) / factors.clip(0.5, 1.5).mean(axis=0)

    return varied(load_bitbrains(data / "traces/bitbrains")), varied(
        load_ghent(data / "traces/ghent")
    )
