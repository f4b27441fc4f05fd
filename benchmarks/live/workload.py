"""The cameras, the nodes and how their capacity varies. The same for every solver."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

from freshframe.control.runtime import Node
from freshframe.resources import InferenceModel, Metadata, VideoStream
from freshframe.resources.catalogue import find_model
from freshframe.simulator.traces import load_bitbrains, load_ghent, node_factors

SLOT_SECONDS = 5
START_SECONDS = 10
"""Of each camera's own time, during which the processes start. Not measured."""
MEASURED_SECONDS = 40
CHANGE_SECONDS = START_SECONDS + MEASURED_SECONDS // 2
END_SECONDS = START_SECONDS + MEASURED_SECONDS
FLOOR = 0.7
NATIVE_RESOLUTION = 416
_NODE_PARTS = {"a": 0.6, "b": 0.4}


@dataclass(frozen=True)
class Level:
    """Mean capacity for each stream."""

    name: str
    cpu_millis: int
    bandwidth_bps: int


LEVELS = (
    Level("scarce", 30, 300_000),
    Level("medium", 60, 800_000),
    Level("ample", 120, 2_000_000),
)


@dataclass(frozen=True)
class Camera:
    name: str
    clip: Path
    fps: float
    label: str

    def resource(self, model: InferenceModel) -> VideoStream:
        spec = {"source": {"url": str(self.clip)}, "models": [model.name], "classes": [self.label]}
        spec |= {"mode": "FrameByFrame"}  # the paper's setting, in which its solvers are compared
        metadata = Metadata(name=self.name, generation=1)
        return VideoStream.model_validate({"metadata": metadata, "spec": spec})


class Workload:
    def __init__(self, data: Path, cache: Path) -> None:
        self.model = find_model(str(data / "models" / "yolox_nano.onnx"))
        plaza, door = data / "clips/vtest.avi", data / "clips/one-by-one-person-detection.mp4"
        junction = data / "clips/otc_cars-cyclist.mp4"
        change = CHANGE_SECONDS * 10
        late = _spliced(cache / "door-late.mp4", [(door, 600, 1200)])
        turning = _spliced(
            cache / "door-then-plaza.mp4", [(door, 200, 200 + change), (plaza, 450, 790)]
        )
        self.cameras = (
            Camera("plaza", plaza, 10, "person"),
            Camera("door", door, 10, "person"),
            Camera("junction", junction, 20, "person"),
            Camera("door-late", late, 10, "person"),
            Camera("junction-cars", junction, 20, "car"),
            Camera("door-then-plaza", turning, 10, "person"),
        )
        # A slot here stands for one of the paper's five minutes.
        slots = END_SECONDS // SLOT_SECONDS + 2
        self._cpu = _varied(node_factors(load_bitbrains(data / "traces/bitbrains"), 2, slots, 300))
        self._bandwidth = _varied(node_factors(load_ghent(data / "traces/ghent"), 2, slots, 300))

    def nodes(self, level: Level, slot: int) -> list[Node]:
        slot, streams = min(slot, len(self._cpu) - 1), len(self.cameras)
        return [
            Node(
                name,
                cpu_millis=int(round(streams * level.cpu_millis * part * self._cpu[slot, i], -1)),
                bandwidth_bps=round(
                    streams * level.bandwidth_bps * part * self._bandwidth[slot, i]
                ),
            )
            for i, (name, part) in enumerate(_NODE_PARTS.items())
        ]


def _varied(factors: np.ndarray) -> np.ndarray:
    """Held to half the mean or more, so that every solver can run every stream."""
    return np.asarray(factors.clip(0.5, 1.5))


def _spliced(path: Path, parts: list[tuple[Path, int, int]]) -> Path:
    """Ranges of frames, joined into one clip of 768x432 at 10 fps."""
    if path.exists():
        return path
    partial = path.with_suffix(".partial.mp4")
    with av.open(str(partial), "w") as output:
        stream = output.add_stream("h264", 10, {"crf": "16", "preset": "veryfast"})
        stream.width, stream.height = 768, 432
        for clip, first, last in parts:
            with av.open(str(clip)) as source:
                for frame in itertools.islice(source.decode(video=0), first, last):
                    picture = frame.to_ndarray(format="rgb24")
                    top = (len(picture) - 432) // 2
                    output.mux(stream.encode(av.VideoFrame.from_ndarray(picture[top : top + 432])))
        output.mux(stream.encode())
    return partial.replace(path)
