"""The labelled scenes.

Those of ChangeDetection.net are played as they are. The others are made from vtest.avi and its
labels, as H.264 at 10 fps with no B-frames.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np

FPS = 10
NAMES = ("busy", "far", "quiet", "empty")
LABELLED = ("busy", "far", "quiet", "highway", "pedestrians", "shake")
Box = tuple[float, float, float, float]
Labels = list[dict[int, Box]]
"""For each frame, each person's box by id."""

_FAR_SIZE, _FAR_CORNER = (1920, 1080), (900, 380)
_EMPTY_FRAMES, _VISIT_FRAMES, _VISIT_STARTS = 160, 40, (0, 160, 320, 480, 640)
_NOISE_LEVELS = 3.0
_CLOCK_FRAMES = 600


@dataclass(frozen=True)
class Scene:
    name: str
    clip: Path
    labels: Labels
    ignored: list[list[Box]] | None = None
    """For each frame, the places in which an unlabelled object is no fault."""
    fps: float = FPS
    classes: tuple[str, ...] = ("person",)


def scene(name: str, data: Path, cache: Path) -> Scene:
    """The clip is made once, and kept in `cache`."""
    if name not in NAMES:
        return _change_detection(name, data)
    source, path = data / "clips/vtest.avi", cache / f"{name}.mp4"
    labels = read_labels(data / "truth/vtest.gt.txt")
    if name == "far":
        shift = _FAR_CORNER * 2
        labels = [{i: tuple(np.add(box, shift)) for i, box in row.items()} for row in labels]
    elif name == "quiet":
        labels = [
            {1000 * visit + i: box for i, box in row.items()}
            for visit, start in enumerate(_VISIT_STARTS)
            for row in [{}] * _EMPTY_FRAMES + labels[start : start + _VISIT_FRAMES]
        ]
    elif name == "empty":
        labels = [{}] * _CLOCK_FRAMES
    if not path.exists():
        makers = {"busy": _pictures, "far": _far, "quiet": _quiet, "empty": _empty}
        write_clip(path, makers[name](source))
    return Scene(name, path, labels)


def _change_detection(name: str, data: Path) -> Scene:
    clip = data / f"clips/cdnet-{name}.mp4"
    with av.open(str(clip)) as container:
        frames = container.streams.video[0].frames
    labels = read_labels(data / f"truth/cdnet-{name}.gt.txt")
    labels += [{}] * (frames - len(labels))
    ignored: list[list[Box]] = [[] for _ in labels]
    rows = np.loadtxt(data / f"truth/cdnet-{name}.ignore.txt", delimiter=",")
    for frame, _, left, top, width, height in rows:
        for boxes in ignored[int(frame) - 1 : int(frame)] if frame else ignored:
            boxes.append((left, top, left + width, top + height))
    classes = ("person",) if name == "pedestrians" else ("car", "truck")
    return Scene(name, clip, labels, ignored, 30, classes)


def write_clip(path: Path, pictures: Iterable[np.ndarray], fps: int = FPS) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial.mp4")
    with av.open(str(partial), "w") as output:
        stream = output.add_stream(
            "h264", fps, {"crf": "20", "preset": "veryfast", "bf": "0", "g": "40"}
        )
        for number, picture in enumerate(pictures):
            if not number:
                stream.height, stream.width = picture.shape[:2]
            output.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "bgr24")))
        output.mux(stream.encode())
    partial.replace(path)


def read_labels(path: Path) -> Labels:
    rows: dict[int, dict[int, Box]] = defaultdict(dict)
    for frame, person, left, top, width, height in np.loadtxt(path, delimiter=",")[:, :6]:
        rows[int(frame) - 1][int(person)] = (left, top, left + width, top + height)
    return [rows[frame] for frame in range(max(rows) + 1)]


def _pictures(source: Path) -> Iterator[np.ndarray]:
    with av.open(str(source)) as container:
        for frame in container.decode(video=0):
            yield frame.to_ndarray(format="bgr24")


def _median(source: Path) -> np.ndarray:
    sampled = list(itertools.islice(_pictures(source), 0, None, 20))
    return np.median(sampled, axis=0).astype(np.uint8)


def _noisy(picture: np.ndarray) -> Iterator[np.ndarray]:
    random = np.random.default_rng(0)
    while True:
        noise = _NOISE_LEVELS * random.standard_normal((*picture.shape[:2], 1), np.float32)
        yield (picture + noise).round().clip(0, 255).astype(np.uint8)


def _far(source: Path) -> Iterator[np.ndarray]:
    view = cv2.GaussianBlur(cv2.resize(_median(source), _FAR_SIZE), (0, 0), 15)
    left, top = _FAR_CORNER
    for picture in _pictures(source):
        view[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
        yield view


def _quiet(source: Path) -> Iterator[np.ndarray]:
    empty = _noisy(_median(source))
    for start in _VISIT_STARTS:
        yield from itertools.islice(empty, _EMPTY_FRAMES)
        yield from itertools.islice(_pictures(source), start, start + _VISIT_FRAMES)


def _empty(source: Path) -> Iterator[np.ndarray]:
    for number, picture in zip(range(_CLOCK_FRAMES), _noisy(_median(source)), strict=False):
        clock = f"2026-03-14 02:17:{number // FPS:02}"
        for colour, weight in (((0, 0, 0), 5), ((255, 255, 255), 2)):
            cv2.putText(picture, clock, (20, 40), cv2.FONT_HERSHEY_SIMPLEX, 0.9, colour, weight)
        yield picture
