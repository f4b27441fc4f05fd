"""The cameras, their nodes, and the settings that a user could fix by hand."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.watching.scenes import LABELLED, Scene, scene
from freshframe.control.planning.estimate import Method
from freshframe.control.runtime import Node
from freshframe.resources import API_VERSION
from freshframe.simulator.traces import load_bitbrains, node_factors

LEVELS = {"scarce": 100, "medium": 200, "ample": 400}
"""The millicores for all workers."""
VARIANTS = ("one node", "two nodes", "swap")
_CAMERAS = {name: name for name in LABELLED} | {"empty-1": "empty", "empty-2": "empty"}
_SWAPPED = {"busy": "empty", "empty-1": "busy", "far": "quiet", "quiet": "far"}
_NODE_PARTS, _TRACE_STEP_SECONDS = {"a": 0.65, "b": 0.35}, 10
_BANDWIDTH_BPS = 10**8
_TAKE_FRAMES = 37
"""Each take, and each camera that repeats a scene, starts so much further into its clip."""


class Fixed(NamedTuple):
    resolution: int
    fps: int | None
    """None follows every frame, and rests when nothing moves."""

    def __str__(self) -> str:
        return f"{self.resolution} px, {f'{self.fps} fps' if self.fps else 'resting'}"


RESOLUTIONS, FPS = (416, 640, 960, 1920), (3, 4, 5, 10, 15, 30)


@dataclass(frozen=True)
class Site:
    data: Path
    out: Path
    millis: int
    variant: str = VARIANTS[0]
    fixed: Fixed | None = None
    """None is `lbcd`."""
    seconds: int = 120
    take: int | None = 0
    """None starts every clip at its first frame, as a live run does."""
    floor_percent: int = 70

    @property
    def method(self) -> Method:
        return Method("static", *self.fixed) if self.fixed else Method()

    @functools.cached_property
    def cameras(self) -> dict[str, list[tuple[Scene, int]]]:
        """For each frame that a camera gives, the scene and the frame of its clip."""
        cameras = {}
        for name, first in _CAMERAS.items():
            second = _SWAPPED.get(name, first) if self.variant == "swap" else first
            halves = [self._scene(first), self._scene(second)]
            start = 0 if self.take is None else self.take + 7 * (name == "empty-2")
            count = round(self.seconds * halves[0].fps)
            shown = (halves[2 * number // count] for number in range(count))
            cameras[name] = [
                (s, (_TAKE_FRAMES * start + n) % len(s.labels)) for n, s in enumerate(shown)
            ]
        return cameras

    def manifests(self) -> list[dict[str, object]]:
        def manifest(kind: str, name: str, **spec: object) -> dict[str, object]:
            return {
                "apiVersion": API_VERSION,
                "kind": kind,
                "metadata": {"name": name},
                "spec": spec,
            }

        model = {"path": str(self.data / "models/yolox_nano.onnx")}
        made = [
            manifest("EdgePool", "default", slot="5s", minAccuracyPercent=self.floor_percent),
            manifest("InferenceModel", "bench", source=model),
        ]
        for name, ((shown, _), *_) in self.cameras.items():
            spec = {"source": {"url": str(shown.clip)}, "classes": list(shown.classes)}
            made.append(manifest("VideoStream", name, **spec, audits=not self.fixed))
        return made

    def nodes(self, at_seconds: float = 0) -> Sequence[Node]:
        """Two nodes vary by five traced minutes in each step, around their parts of the CPU."""
        if self.variant != "two nodes":
            return [Node("a", self.millis, _BANDWIDTH_BPS)]
        factors = _factors(self.data, self.seconds // _TRACE_STEP_SECONDS)
        step = factors[int(at_seconds / _TRACE_STEP_SECONDS) % len(factors)]
        return [
            Node(name, round(self.millis * part * factor), _BANDWIDTH_BPS)
            for (name, part), factor in zip(_NODE_PARTS.items(), step, strict=True)
        ]

    def _scene(self, name: str) -> Scene:
        return _scene(name, self.data, self.out)


_scene = functools.cache(scene)


@functools.cache
def _factors(data: Path, steps: int) -> list[list[float]]:
    traces = load_bitbrains(data / "traces/bitbrains")
    factors = node_factors(traces, len(_NODE_PARTS), steps, 300).clip(0.5, 1.5)
    return (factors / factors.mean(axis=0)).tolist()
