"""What could have been had by knowing the future, replayed from the per-frame verdicts.

A replayed stream sends on demand at a steady rate, at its measured costs, and profiles for free.
"""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.live.scoring import mean_age
from benchmarks.live.truth import Truth
from benchmarks.live.workload import (
    CHANGE_SECONDS,
    END_SECONDS,
    FLOOR,
    SLOT_SECONDS,
    START_SECONDS,
    Camera,
    Level,
    Workload,
)
from freshframe.resources.stream_status import Learned, LearnedOption

_HALVES = ((START_SECONDS, CHANGE_SECONDS), (CHANGE_SECONDS, END_SECONDS))
_PHASES = (0.0, 0.25, 0.5, 0.75)
_RATES = 40


@dataclass(frozen=True)
class Hindsight:
    workload: Workload
    truths: Mapping[str, Truth]
    profiles: Mapping[str, Learned]
    upload_seconds: float

    def best_static(self, level: Level) -> int:
        """The one resolution for all that is freshest under an even split, and meets the floor."""
        cameras, outcomes = self.workload.cameras, []
        for index, first in enumerate(self.profiles[cameras[0].name].options):
            replays = []
            for half in _HALVES:
                cores, bandwidth = self._capacity(level, half) / len(cameras)
                for camera in cameras:
                    option = self.profiles[camera.name].options[index]
                    rate = min(cores / option.cpu_seconds, bandwidth / option.bits, camera.fps)
                    replays.append(self._replay(camera, option, rate, half))
            aopi, accuracy = np.mean(replays, axis=0)
            outcomes.append((accuracy < FLOOR, aopi, first.resolution))
        return min(outcomes)[2]

    def ceiling(self, level: Level) -> tuple[float, float]:
        """The least mean AoPI that meets the floor, and its accuracy.

        Each stream takes its best resolution and rate before and after the change of scene, on
        one server with both nodes' capacity.
        """
        cameras = self.workload.cameras
        rows = np.array(
            [
                (
                    h,
                    c,
                    rate * option.cpu_seconds,
                    rate * option.bits,
                    *self._replay(camera, option, rate, half),
                )
                for h, half in enumerate(_HALVES)
                for c, camera in enumerate(cameras)
                for option in self.profiles[camera.name].options
                for rate in np.geomspace(0.5, camera.fps, _RATES).tolist()
            ]
        )
        half_of, camera_of, cores, bandwidth, aopi, accuracy = rows.T
        chosen_count = len(_HALVES) * len(cameras)
        constraints = [LinearConstraint(accuracy / chosen_count, lb=FLOOR)]
        for h, half in enumerate(_HALVES):
            used = np.array([cores, bandwidth]) / self._capacity(level, half)[:, None]
            constraints.append(LinearConstraint(used * (half_of == h), ub=1))
            one_each = [(half_of == h) & (camera_of == c) for c in range(len(cameras))]
            constraints.append(LinearConstraint(np.array(one_each, float), 1, 1))
        best = milp(
            aopi, constraints=constraints, integrality=np.ones(len(rows)), bounds=Bounds(0, 1)
        )
        return float(aopi @ best.x / chosen_count), float(accuracy @ best.x / chosen_count)

    def _capacity(self, level: Level, half: tuple[int, int]) -> np.ndarray:
        """The mean cores and bit/s of both nodes together."""
        slots = range(half[0] // SLOT_SECONDS, half[1] // SLOT_SECONDS)
        nodes = [node for slot in slots for node in self.workload.nodes(level, slot)]
        totals = np.sum([(node.cpu_millis / 1000, node.bandwidth_bps) for node in nodes], axis=0)
        return np.asarray(totals / len(slots))

    def _replay(
        self, camera: Camera, option: LearnedOption, rate: float, half: tuple[int, int]
    ) -> tuple[float, float]:
        """AoPI and accuracy, averaged over phases so that no rate wins by luck."""
        truth, latency = self.truths[camera.name], self.upload_seconds + option.cpu_seconds
        ages, verdicts = [], []
        for phase in _PHASES:
            turns = (np.arange(math.ceil(half[1] * rate)) + phase) / rate
            frames = np.ceil(turns * camera.fps - 1e-9).astype(int).tolist()
            sent = [(f / camera.fps, truth.is_correct(option.resolution, f)) for f in frames]
            ages.append(mean_age(((at + latency, at) for at, correct in sent if correct), *half))
            verdicts += [
                correct
                for frame, (at, correct) in zip(frames, sent, strict=True)
                if half[0] <= at < half[1] and truth.is_informative(option.resolution, frame)
            ]
        return statistics.fmean(ages), statistics.fmean(verdicts or [FLOOR])
