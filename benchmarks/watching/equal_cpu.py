"""Watching against the best fixed frame-by-frame setting, on the CPU that watching used.

The fixed setting is chosen with hindsight and pays for no probes. It is run live, and is also
replayed as an ideal that pays for no agent, link or server, and has warm caches.
"""

import argparse
import dataclasses
import itertools
import math
import os
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import av

from benchmarks.watching.scoring import mean_age, newest_results
from benchmarks.watching.testbed import Setup, Unit, record
from freshframe.resources.catalogue import find_model
from freshframe_inference.camera import file_frames
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.models import Findings, Selector, decode_image, load_model
from freshframe_inference.protocol import Agreement, Interest, Result, Task
from freshframe_inference.watching.detections import findings_of
from freshframe_inference.worker.profiling.reference import Reference
from freshframe_inference.worker.serving.results import as_findings

_SECONDS, _START_SECONDS = 30, 2
_RESOLUTIONS = (192, 256, 320, 416, 640)
_AGE_CLIPS = ("vtest.avi", "one-by-one-person-detection.mp4")
_LEVELS = (30, 60, 120)
"""Scarce, medium and ample, in millicores."""
_RUN_LIVE, _LIVE_PART = 2, 0.5
"""The resolutions that are run live: those that do best in a replay on this part of the CPU."""
_WORKER_PART = 0.8
"""Of the CPU, rounded up. Its agent comes on top, so the fixed setting has no less in all."""
_HARD_CLIPS = (
    "cdnet-fall-trees.mp4",
    "pets2001-clouds.mp4",
    "cdnet-traffic-shake.mp4",
    "dark-sheds-1080p.mp4",
    "aboda-video4.avi",
)
_CLASSES = ("person", "car")


class Figures(NamedTuple):
    aopi: float
    agreement: float
    """The share of frames with something in them that the newest result fits."""


class Judge:
    """One clip's first seconds under one model, with the reference on every `stride`-th frame."""

    def __init__(
        self, clip: Path, model: Path, classes: tuple[str, ...], each_second: float
    ) -> None:
        self._clip, self._model = clip, load_model(find_model(str(model)).config())
        self.classes, self._selector = classes, Selector(Interest(classes=classes), Agreement())
        with av.open(str(clip)) as container:
            video = container.streams.video[0]
            self.fps = float(video.average_rate)
            self.frames = min(round(_SECONDS * self.fps), video.frames)
        stride, reference = (
            max(round(self.fps / each_second), 1),
            Reference(self._model, self._selector, lifts=True),
        )
        self._truth: dict[int, Findings] = {}
        self._found: dict[tuple[int, int], Findings] = {}
        spent: dict[int, list[float]] = {}
        for frame in itertools.islice(file_frames(clip), 0, self.frames, stride):
            size = frame.display_size
            objects = reference.find(frame.part(WHOLE, size))
            self._truth[frame.number] = findings_of(objects, Task.DETECTION, size)
            sides = _RESOLUTIONS[-1:] if self._model.fixed_size else _RESOLUTIONS
            for side in {min(side, max(size)) for side in sides} if len(self._truth) <= 8 else ():
                start = time.thread_time()
                self._infer(frame, side)
                spent.setdefault(side, []).append(time.thread_time() - start)
        self._costs = {side: statistics.median(seconds) for side, seconds in spent.items()}

    def of_live(self, results: Sequence[Result]) -> Figures:
        return self._figures(
            [(r.frame, r.age_seconds, as_findings(r, Task.DETECTION)) for r in results]
        )

    def of_fixed(self, cores: float) -> dict[int, Figures]:
        """For each resolution, at the highest steady rate that this CPU pays for."""
        turns = {}
        for side, cost in self._costs.items():
            step = max(self.fps * cost / cores, 1)
            turns[side] = {math.ceil(i * step) for i in range(int(self.frames / step))}
        for frame in itertools.islice(file_frames(self._clip), self.frames):
            for side in (side for side in turns if frame.number in turns[side]):
                self._infer(frame, side)
        return {
            side: self._figures(
                [(n, self._costs[side], self._found[side, n]) for n in sorted(numbers)]
            )
            for side, numbers in turns.items()
        }

    def _infer(self, frame, side: int) -> None:
        if (side, frame.number) not in self._found:
            image = decode_image(frame.jpeg(side))
            self._found[side, frame.number] = self._model.infer(image, self._selector.min_score)

    def _figures(self, results: list[tuple[int, float, Findings]]) -> Figures:
        verdict = self._selector.verdict
        correct = sorted(
            (number / self.fps + age, number / self.fps)
            for number, age, findings in results
            if number in self._truth and verdict(findings, self._truth[number]).correct
        )
        newest = newest_results((_Timed(*result) for result in results), self.frames, self.fps)
        verdicts = [
            verdict(result.findings, truth)
            for number, truth in self._truth.items()
            if number >= _START_SECONDS * self.fps and (result := newest[number])
        ]
        agreed = [each.correct for each in verdicts if each.informative]
        aopi = mean_age(correct, _START_SECONDS, self.frames / self.fps)
        return Figures(aopi, statistics.fmean(agreed or [math.nan]))


@dataclasses.dataclass(frozen=True)
class _Timed:
    frame: int
    age_seconds: float
    findings: Findings


def _rows(
    judge: Judge, clip: Path, model: Path, unit: Unit, levels: Sequence[int], ages: bool
) -> Iterator[str]:
    seconds, spec = judge.frames / judge.fps, {"classes": list(judge.classes)}

    def worth(figures: Figures) -> float:
        return -figures.aopi if ages else figures.agreement

    def cell(figures: Figures) -> str:
        return f"{1000 * figures.aopi:.0f} ms" if ages else f"{figures.agreement:.0%}"

    runs = record(clip, seconds, model, unit, [Setup(millis, spec) for millis in levels])
    for millis, run in zip(levels, runs, strict=True):
        ideal = max(judge.of_fixed(run.cores).values(), key=worth)
        likely = judge.of_fixed(_LIVE_PART * run.cores)
        sides = sorted(likely, key=lambda side: -worth(likely[side]))[:_RUN_LIVE]
        share = 10 * math.ceil(100 * _WORKER_PART * run.cores)
        fixed = {**spec, "mode": "FrameByFrame", "audits": False}
        setups = [Setup(share, {**fixed, "resolutions": [side]}) for side in sides]
        tried = zip(sides, record(clip, seconds, model, unit, setups), strict=True)
        side, best = max(tried, key=lambda each: worth(judge.of_live(each[1].results)))
        yield (
            f"| {clip.stem} | {millis}m "
            f"| {cell(judge.of_live(run.results))} on {1000 * run.cores:.0f}m "
            f"| {cell(judge.of_live(best.results))} on {1000 * best.cores:.0f}m, at {side} "
            f"| {cell(ideal)} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("figure", choices=["aopi", "agreement"])
    parser.add_argument("--model", default="yolox_nano.onnx")
    parser.add_argument("--clip", action="append")
    parser.add_argument("--node", action="append", type=int, metavar="MILLICORES")
    args = parser.parse_args()
    data, ages = args.data.resolve(), args.figure == "aopi"
    unit, model, classes = (
        Unit(data),
        data / "models" / args.model,
        _CLASSES[:1] if ages else _CLASSES,
    )
    print("| Clip | Node | Watching | Best fixed, live | Its ideal |\n" + "|---" * 5 + "|")
    levels = args.node or (_LEVELS if ages else _LEVELS[1:2])
    for name in args.clip or (_AGE_CLIPS if ages else _HARD_CLIPS):
        clip = data / "clips" / name
        judge = Judge(clip, model, classes, each_second=math.inf if ages else 6)
        for row in _rows(judge, clip, model, unit, levels, ages):
            print(row, flush=True)


if __name__ == "__main__":
    main()
