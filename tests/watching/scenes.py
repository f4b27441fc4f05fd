"""Made-up scenes for the watcher and the tracker, and a model that sees bright boxes."""

import asyncio
import contextlib

import av
import cv2
import numpy as np

from freshframe_inference.camera import Frame
from freshframe_inference.imaging.geometry import iou
from freshframe_inference.models import Findings
from freshframe_inference.protocol import (
    Assignment,
    Interest,
    ModelConfig,
    Setting,
    StreamConfig,
    Task,
    Watch,
)
from freshframe_inference.protocol.events import EventConfig
from freshframe_inference.replay.costs import CallCost, CostTable
from freshframe_inference.replay.host import VirtualHost
from freshframe_inference.replay.loop import VirtualLoop
from freshframe_inference.replay.stream import ReplayedStream

FPS = 10
SIZE = (640, 360)
CAR = (200, 200, 290, 245)


class BoxFinder:
    """Finds patches that are far redder than blue. It misses those under `least_pixels` high.

    It also misses what is no brighter than `least_level`.
    """

    name, fixed_size, labels = "boxes", None, ("car", "truck", "person")

    def __init__(
        self, task=Task.DETECTION, least_pixels=6, least_level=0, most_pixels=9999, least_aspect=0
    ):
        self.task, self.least_pixels, self.least_level = task, least_pixels, least_level
        self.most_pixels, self.least_aspect = most_pixels, least_aspect
        self.units = 0
        """Its work so far, in runs on 320x320 pixels."""
        self.score, self.names, self.calls = 0.9, ["car"], 0

    def infer(self, image, min_score, abort=None):
        self.calls += 1
        self.units += (image[..., 0].size + 140**2) / (320**2 + 140**2)
        bar = np.maximum(1.6 * image[..., 0].astype(np.float32) + 4, self.least_level)
        red = (image[..., 2] > bar).view(np.uint8)
        _, numbered, stats, _ = cv2.connectedComponentsWithStats(red)
        rows = [
            row
            for row in range(1, len(stats))
            if self.least_pixels <= stats[row, 3] <= self.most_pixels
            and stats[row, 2] > max(3, self.least_aspect * stats[row, 3])
            and self.score >= min_score
        ]
        boxes = stats[rows, :4].astype(np.float32).reshape(-1, 4)
        boxes[:, 2:] += boxes[:, :2]
        masks = np.array([numbered == row for row in rows], bool).reshape(-1, *red.shape)
        return Findings(
            self.task,
            np.array([self.names[self.calls % len(self.names)]] * len(rows), np.str_),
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


class Camera:
    """A real agent and worker on a virtual clock, with a fixed share."""

    def __init__(
        self,
        model=None,
        millis=100,
        lines=None,
        pictures=False,
        stronger=None,
        resolutions=(640,),
        audits=False,
        **interest,
    ):
        self.model, self.results, self.events = model or BoxFinder(), [], []
        self._planned = {}
        self.stronger, self.seconds, self._frames = stronger, 0, 0
        models = [ModelConfig(name="boxes", path="boxes", strength=1)]
        models += [ModelConfig(name="stronger", path="stronger", strength=2)] * bool(stronger)
        self._config = StreamConfig(
            name="yard",
            task=self.model.task,
            models=models,
            resolutions=resolutions,
            interest=Interest(**interest),
            watch=Watch(resolutions=(1920,)),
            events=EventConfig(lines=lines or {}, pictures=pictures),
            audits=audits,
        )
        self._millis, self._runner = millis, asyncio.Runner(loop_factory=VirtualLoop)
        self._held = self._runner.get_loop().create_task(self._hold())
        self._runner.run(asyncio.sleep(1))

    @property
    def totals(self):
        return self._do(self.stream.serving.report).totals

    def play(self, draw, until, fps=FPS):
        """The results up to that time. `draw` gives the picture at each time."""

        def frames():
            while self.seconds < until - 1e-6:
                picture = av.VideoFrame.from_ndarray(draw(self.seconds), "bgr24")
                yield Frame(self._frames, self.seconds, picture)
                self._frames, self.seconds = self._frames + 1, round(self.seconds + 1 / fps, 6)

        async def play():
            await self.stream.play(frames())
            await asyncio.sleep(0.5 / fps)

        known = len(self.results)
        self._runner.run(play())
        assert not self._held.done(), self._held.exception()
        return self.results[known:]

    def share(self, millis):
        self._millis = millis
        self._do(self._assign)

    def plan(self, **setting):
        self._planned = setting
        self._do(self._assign)

    def move(self, killed=False):
        def move():
            old = self.stream.serving
            self._start_worker()
            self.stream.stop_worker(old) if killed else old.hand_over()

        self._do(move)

    def close_objects(self):
        """As a worker does that is told to stop, once its agent has gone."""
        self._runner.run(self.stream.finish())

    def told(self, *kinds):
        return [event.type.value for event in self.events if not kinds or event.type in kinds]

    def close(self):
        self._do(self.stream.stop)
        self._held.cancel()
        self._runner.close()

    def _do(self, action):
        async def in_the_loop():
            return action()

        return self._runner.run(in_the_loop())

    def _assign(self):
        usual = {"model": "boxes", "resolution": 1920, "policy": "OnDemand", "bandwidth_bps": 10**7}
        setting = Setting(**usual | self._planned, cpu_millis=self._millis)
        self.stream.serving.assign(Assignment(stream=self._config, setting=setting))

    def _start_worker(self):
        self.stream.serving = self.stream.start_worker()
        self._assign()

    async def _hold(self):
        models = {"boxes": self.model, "stronger": self.stronger}

        class Host(VirtualHost):
            def load_model(self, config, progress):
                return self.charged(
                    _Alias(models[config.name]), CallCost(seconds=0.002, megapixel_seconds=0.06)
                )

        with contextlib.suppress(asyncio.CancelledError):
            async with asyncio.TaskGroup() as tasks:
                sinks = self.results.append, self.events.append
                self.stream = ReplayedStream("yard", CostTable.read(), tasks, *sinks, Host)
                self._start_worker()
                await asyncio.Future()


class _Alias:
    """The same model, for another host to charge for."""

    def __init__(self, model):
        self._model = model

    def __getattr__(self, name):
        return getattr(self._model, name)


def fits(results, place, least_iou=0.6):
    """The share of the results that hold just the one object, where it truly is."""
    return np.mean(
        [
            len(r.objects) == 1 and iou(r.objects[0].box, place(r.frame / FPS)) > least_iou
            for r in results
        ]
    )


def ids(results):
    return {found.id for result in results for found in result.objects}
