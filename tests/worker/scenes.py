"""Made-up scenes for the watcher and the tracker, and a model that sees bright boxes."""

import av
import cv2
import numpy as np
from benchmarks.watching.replay import Replay

from freshframe_inference.camera import Frame
from freshframe_inference.models import Findings
from freshframe_inference.protocol import Interest, StreamConfig, Task

FPS = 10
SIZE = (640, 360)
CAR = (200, 200, 290, 245)


class BoxFinder:
    """Finds patches that are far redder than blue. It misses those under `least_pixels` high.

    It also misses what is no brighter than `least_level`.
    """

    name, fixed_size = "boxes", None

    def __init__(self, task=Task.DETECTION, least_pixels=6, least_level=0):
        self.task, self.least_pixels, self.least_level = task, least_pixels, least_level
        self.score, self.labels, self.calls = 0.9, ["car"], 0

    def infer(self, image, min_score, abort=None):
        self.calls += 1
        bar = np.maximum(1.6 * image[..., 0].astype(np.float32) + 4, self.least_level)
        red = (image[..., 2] > bar).view(np.uint8)
        _, numbered, stats, _ = cv2.connectedComponentsWithStats(red)
        rows = [
            row
            for row in range(1, len(stats))
            if stats[row, 3] >= self.least_pixels and stats[row, 2] > 3 and self.score >= min_score
        ]
        boxes = stats[rows, :4].astype(np.float32).reshape(-1, 4)
        boxes[:, 2:] += boxes[:, :2]
        masks = np.array([numbered == row for row in rows], bool).reshape(-1, *red.shape)
        return Findings(
            self.task,
            np.array([self.labels[self.calls % len(self.labels)]] * len(rows), np.str_),
            np.full(len(rows), self.score, np.float32),
            boxes / (red.shape[::-1] * 2),
            None if self.task is Task.DETECTION else masks,
        )


class Yard:
    """A grey, textured view with sensor noise."""

    def __init__(self, size=SIZE, seed=0):
        self.random = np.random.default_rng(seed)
        coarse = self.random.integers(70, 150, (size[1] // 12, size[0] // 12), np.uint8)
        self.ground = cv2.cvtColor(cv2.resize(coarse, size), cv2.COLOR_GRAY2BGR)
        self._paint = cv2.resize(self.random.uniform(0.6, 1, (6, 6)), (96, 96))[..., None]
        self._noise = self.random.integers(0, 5, (size[1] + 64, size[0], 1), np.uint8).repeat(3, 2)

    def picture(self, *boxes, gain=1.0):
        image = self.ground.copy()
        for left, top, right, bottom in (map(round, box) for box in boxes):
            paint = cv2.resize(self._paint, (right - left, bottom - top))[..., None] * (
                70,
                190,
                255,
            )
            image[top:bottom, max(left, 0) : max(right, 0)] = paint[
                :, max(-left, 0) : max(image.shape[1] - left, 0)
            ]
        first = self.random.integers(64)
        return cv2.add(cv2.convertScaleAbs(image, alpha=gain), self._noise[first:][: len(image)])


def walker(seconds, top=120, size=(24, 60), speed=50, start=40):
    left = start + speed * seconds
    return left, top, left + size[0], top + size[1]


def frames(draw, seconds, start=0):
    """`draw` gives the picture at each time."""
    for number in range(round(start * FPS), round(seconds * FPS)):
        yield Frame(number, 0, av.VideoFrame.from_ndarray(draw(number / FPS), "bgr24"))


def replay(model=None, units=5, **interest):
    model = model or BoxFinder()
    stream = StreamConfig(
        name="yard", task=model.task, models=(), resolutions=(640,), interest=Interest(**interest)
    )
    return Replay(model, stream, units)


def play(run, draw, seconds, start=0):
    return list(run.play(frames(draw, seconds, start), FPS))


def ids(results):
    return {found.id for result in results for found in result.objects}
