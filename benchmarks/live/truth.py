"""What the reference finds in every frame of a clip. It is worked out once, and kept."""

import json
from pathlib import Path

import numpy as np
from rich.progress import track

from benchmarks.live.workload import Camera, model_of
from freshframe_inference.camera import file_frames
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.models import Findings, Selector, Verdict, load_model
from freshframe_inference.protocol import Agreement, Interest, Result, Task
from freshframe_inference.worker.profiling.reference import Reference
from freshframe_inference.worker.serving.results import as_findings

Found = tuple[str, float, tuple[float, float, float, float]]
"""A label, a score, and a box in fractions of the frame."""


class Truth:
    """Frames are counted on through the clip's loops."""

    def __init__(self, camera: Camera, frames: list[list[Found]]) -> None:
        self.camera = camera
        self._selector = _selector_of(camera)
        self._frames = [
            Findings(
                Task.DETECTION,
                np.array([label for label, _, _ in found], np.str_),
                np.array([score for _, score, _ in found], np.float32),
                np.array([box for _, _, box in found], np.float32).reshape(-1, 4),
                None,
            )
            for found in frames
        ]
        self._occupied = [self._selector.verdict(each, each).informative for each in self._frames]

    def verdict(self, result: Result) -> Verdict:
        reference = self._frames[result.frame % len(self._frames)]
        return self._selector.verdict(as_findings(result, Task.DETECTION), reference)

    def is_occupied(self, frame: int) -> bool:
        return self._occupied[frame % len(self._frames)]


def truth_of(camera: Camera, data: Path, out: Path) -> Truth:
    path = out / f"truth-{camera.name}.json"
    if not path.exists():
        reference = Reference(load_model(model_of(data).config()), _selector_of(camera))
        frames = file_frames(camera.clip(data, out))
        rows = [
            [
                (each.label, each.score, each.box)
                for each in reference.find(frame.part(WHOLE, frame.display_size))
            ]
            for frame in track(frames, f"the reference on {camera.name}", transient=True)
        ]
        path.write_text(json.dumps(rows, default=float))
    return Truth(camera, json.loads(path.read_text()))


def _selector_of(camera: Camera) -> Selector:
    return Selector(Interest(classes=camera.classes), Agreement())
