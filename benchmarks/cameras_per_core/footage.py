"""The labelled scenes as a 1080p camera sends them: a main stream and a substream."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks.watching.scenes import FPS, Labels, scene

MAIN, SUBSTREAM = (1920, 1080), (640, 360)
KEYFRAME_INTERVAL = 2 * FPS
_KILOBITS = {MAIN: 4096, SUBSTREAM: 512}
_NOISE_LEVELS = 3.0


@dataclass(frozen=True)
class Footage:
    main: Path
    substream: Path
    labels: Labels
    """In the main stream's pixels."""


def footage(name: str, data: Path, cache: Path) -> Footage:
    """A scene that is smaller than 1080p is enlarged to its height, between blurred sides."""
    original = scene(name, data, cache)
    with av.open(str(original.clip)) as container:
        width, height = container.streams.video[0].width, container.streams.video[0].height
    scale = MAIN[1] / height
    left = round((MAIN[0] - scale * width) / 2)
    frames = len(original.labels) // KEYFRAME_INTERVAL * KEYFRAME_INTERVAL
    labels = [
        {i: tuple(np.add(np.multiply(box, scale), (left, 0) * 2)) for i, box in row.items()}
        for row in original.labels[:frames]
    ]
    paths = {size: cache / f"{name}-{size[1]}p.mp4" for size in _KILOBITS}
    if not all(path.exists() for path in paths.values()):
        _encode(_views(original.clip, left, frames), paths)
    return Footage(paths[MAIN], paths[SUBSTREAM], labels)


def _views(clip: Path, left: int, frames: int) -> Iterator[np.ndarray]:
    random, view = np.random.default_rng(0), None
    noise = random.normal(0, _NOISE_LEVELS, (2 * MAIN[1], 2 * MAIN[0], 1)).round().astype(np.int8)
    noise = np.repeat(noise, 3, axis=2)
    with av.open(str(clip)) as container:
        for _, frame in zip(range(frames), container.decode(video=0), strict=False):
            picture = frame.to_ndarray(format="bgr24")
            if view is None:
                view = cv2.GaussianBlur(cv2.resize(picture, MAIN), (0, 0), 15)
            view[:, left : MAIN[0] - left] = cv2.resize(picture, (MAIN[0] - 2 * left, MAIN[1]))
            x, y = random.integers(MAIN)
            yield cv2.add(view, noise[y : y + MAIN[1], x : x + MAIN[0]], dtype=cv2.CV_8U)


def _encode(views: Iterator[np.ndarray], paths: dict[tuple[int, int], Path]) -> None:
    with contextlib.ExitStack() as stack:
        streams = []
        for size, path in paths.items():
            output = stack.enter_context(av.open(str(path.with_suffix(".partial")), "w", "mp4"))
            rate = _KILOBITS[size]
            settings = f"bitrate={rate}:vbv-maxrate={rate}:vbv-bufsize={2 * rate}"
            settings += f":keyint={KEYFRAME_INTERVAL}:scenecut=0:bframes=0:rc-lookahead=0:mbtree=0"
            stream = output.add_stream("h264", FPS, {"preset": "veryfast", "x264-params": settings})
            stream.width, stream.height = size
            stream.codec_context.thread_count = 1
            streams.append(stream)
        for view in views:
            for stream in streams:
                size = (stream.width, stream.height)
                picture = cv2.resize(view, size, interpolation=cv2.INTER_AREA)
                planes = cv2.cvtColor(picture, cv2.COLOR_BGR2YUV_I420)
                stream.container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        for stream in streams:
            stream.container.mux(stream.encode())
    for path in paths.values():
        path.with_suffix(".partial").replace(path)
