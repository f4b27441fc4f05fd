"""What each resolution finds in each frame, and whether the reference agrees.

Encoding and inference are deterministic. So a live result is judged by looking up its own frame
here, after checking that it holds the very objects that were judged.
"""

import hashlib
import itertools
import json
from dataclasses import dataclass
from pathlib import Path

from rich.progress import track

from benchmarks.live.workload import END_SECONDS, Camera
from freshframe.resources import InferenceModel
from freshframe_inference.camera import file_frames
from freshframe_inference.geometry import WHOLE
from freshframe_inference.models import Selector, decode_image, load_model
from freshframe_inference.protocol import FoundObject, Result
from freshframe_inference.worker.reference import Reference
from freshframe_inference.worker.tracking.detections import findings_of


@dataclass(frozen=True)
class Truth:
    """By resolution, then by frame of the clip."""

    correct: dict[int, list[bool]]
    informative: dict[int, list[bool]]
    """False where neither side sees anything. Such a frame is fresh, but no part of accuracy."""
    digests: dict[int, list[str]]

    def is_correct(self, resolution: int, frame: int) -> bool:
        verdicts = self.correct[resolution]
        return verdicts[frame % len(verdicts)]

    def is_informative(self, resolution: int, frame: int) -> bool:
        verdicts = self.informative[resolution]
        return verdicts[frame % len(verdicts)]

    def reproduces(self, result: Result) -> bool:
        digests = self.digests[result.resolution]
        return digests[result.frame % len(digests)] == _digest(result.objects)


def truth_of(camera: Camera, model: InferenceModel, cache: Path) -> Truth:
    config = camera.resource(model).config([model])
    key = hashlib.sha256(f"{config.to_json()}{camera.clip}".encode()).hexdigest()[:12]
    path = cache / f"truth-{camera.name}-{key}.json"
    if not path.exists():
        loaded, selector = load_model(model.config()), Selector(config.interest, config.agreement)
        rows: dict[int, list[tuple[bool, bool, str]]] = {side: [] for side in config.resolutions}
        reference = Reference(loaded, selector)
        count = round((END_SECONDS + 1) * camera.fps)
        frames = itertools.islice(file_frames(camera.clip), count)
        for frame in track(frames, f"checking {camera.name}", count, transient=True):
            found = {s: loaded.infer(decode_image(frame.jpeg(s)), selector.min_score) for s in rows}
            seen = reference.find(frame.part(WHOLE, frame.display_size))
            truth = findings_of(seen, config.task, frame.display_size)
            for side, findings in found.items():
                verdict = selector.verdict(findings, truth)
                objects = selector.objects(findings, frame.width, frame.height)
                rows[side].append((bool(verdict.correct), verdict.informative, _digest(objects)))
        path.write_text(json.dumps(rows))
    saved = {int(side): entries for side, entries in json.loads(path.read_text()).items()}
    return Truth(
        *(
            {side: [entry[i] for entry in entries] for side, entries in saved.items()}
            for i in range(3)
        )
    )


def _digest(objects: tuple[FoundObject, ...]) -> str:
    return hashlib.sha256("".join(o.to_json() for o in objects).encode()).hexdigest()[:8]
