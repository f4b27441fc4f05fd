"""The event simulation: one stream, frame by frame. It shares no formula with the age models."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.pipeline import MIN_VARIATION
from freshframe.planner.ages.theorems import Floats, Mask
from freshframe.planner.problem import Node, Option, Policy, Stream
from freshframe_inference.protocol import FRAME_SAVING_SECONDS


class SimulatedStream(NamedTuple):
    aopi: float
    """Infinite if fewer than two results were correct."""
    accuracy: float
    frame_rate: float


def simulate_stream(
    stream: Stream,
    option: Option,
    policy: Policy,
    node: Node,
    bandwidth: float,
    compute: float,
    *,
    frames: int = 20_000,
    seed: int = 0,
) -> SimulatedStream:
    """Send `frames` frames through a worker with these shares, and measure what comes out."""
    usable = compute - stream.compute_overhead
    if bandwidth <= 0 or usable <= 0:
        return SimulatedStream(math.inf, 0.0, 0.0)
    random = np.random.default_rng(seed)
    shape = min(max(option.variation, MIN_VARIATION), 1) ** -2
    works = random.gamma(shape, option.work / node.speed / shape, frames)
    upload, delay = option.bits / bandwidth, stream.fixed_delay_seconds
    if stream.frame_rate is None:
        uploads = random.gamma(shape, upload / shape, frames)
        captured, done = _unpaced(Policy(policy), uploads, works / usable, delay)
    else:
        cores, works = min(usable / stream.parallelism, 1), works / stream.parallelism
        quota = cores * (node.quota_period_seconds or math.inf)
        paced = _Paced(1 / stream.frame_rate, upload, delay, cores, quota)
        captured, done = paced.run(Policy(policy), works.tolist())
    return _measure(captured, done, _correct(captured, option, random))


def _unpaced(policy: Policy, uploads: Floats, jobs: Floats, delay: float) -> tuple[Floats, Floats]:
    """When each frame that gave a result was captured, and when that result came."""
    if policy is Policy.ON_DEMAND:
        cycles = uploads + jobs + delay
        done = np.cumsum(cycles)
        return done - cycles, done
    arrived = np.cumsum(uploads)
    captured = arrived - uploads
    if policy is Policy.FCFS:
        worked = np.cumsum(jobs)
        return captured, worked + np.maximum.accumulate(arrived - (worked - jobs)) + delay
    survives = np.append(jobs[:-1] < uploads[1:], False)
    return captured[survives], (arrived + jobs + delay)[survives]


@dataclass(frozen=True)
class _Paced:
    """An agent and a worker, each with a token bucket that saves a little credit.

    A bucket is the time at which it is next clear.
    """

    tick: float
    upload: float
    delay: float
    cores: float
    quota: float

    def run(self, policy: Policy, works: list[float]) -> tuple[Floats, Floats]:
        if policy is Policy.ON_DEMAND:
            results = self._on_demand(works)
        else:
            results = self._pushed(works, preempt=policy is Policy.LCFSP)
        captured, done = np.array(results).reshape(-1, 2).T
        return captured, done

    def _on_demand(self, works: list[float]) -> list[tuple[float, float]]:
        results = []
        captured = done = link = cpu = 0.0
        for work in works:
            captured = self._next_frame(captured, max(link, cpu, done))
            link = self._charge(link, captured, self.upload)
            cpu = self._charge(cpu, captured, work / self.cores)
            done = captured + self.delay + self._duration(work)
            results.append((captured, done))
        return results

    def _pushed(self, works: list[float], *, preempt: bool) -> list[tuple[float, float]]:
        results = []
        following = free = link = cpu = 0.0
        for work in works:
            captured = following
            link = self._charge(link, captured, self.upload)
            following = self._next_frame(captured, link)
            start = max(captured, free, cpu)
            free = start + self._duration(work)
            if preempt and free > following:
                if start < following:
                    cpu = self._charge(cpu, start, self._work_in(following - start) / self.cores)
                free = following
            else:
                cpu = self._charge(cpu, start, work / self.cores)
                results.append((captured, free + self.delay))
        return results

    def _next_frame(self, last: float, ready: float) -> float:
        return last + self.tick * max(1, math.ceil((ready - last) / self.tick - 1e-6))

    def _charge(self, bucket: float, now: float, seconds: float) -> float:
        return max(bucket, now - max(self.tick, FRAME_SAVING_SECONDS)) + seconds

    def _duration(self, work: float) -> float:
        """Past one period's quota a job runs at its share: the mean over the period's phases."""
        return work if work <= self.quota else self.quota + (work - self.quota) / self.cores

    def _work_in(self, seconds: float) -> float:
        return min(seconds, self.quota) + max(seconds - self.quota, 0) * self.cores


def _correct(captured: Floats, option: Option, random: np.random.Generator) -> Mask:
    """Which frames are recognised, on a scene that turns easy and hard as a Markov chain."""
    draws = random.random(len(captured)) < option.accuracy
    memory_seconds = option.accuracy * option.error_run_seconds
    if memory_seconds == 0:
        return draws
    redrawn = random.exponential(memory_seconds, len(captured)) < np.diff(captured, prepend=0)
    return draws[np.maximum.accumulate(np.where(redrawn, np.arange(len(captured)), 0))]


def _measure(captured: Floats, done: Floats, correct: Mask) -> SimulatedStream:
    """Integrate the sawtooth of the age between the first and the last correct result."""
    if correct.sum() < 2:
        return SimulatedStream(math.inf, 0.0, 0.0)
    born, shown = captured[correct], done[correct]
    spans = np.diff(shown)
    area = np.sum(spans * (shown[:-1] - born[:-1] + spans / 2))
    rate = (len(done) - 1) / (done[-1] - done[0])
    return SimulatedStream(float(area / spans.sum()), float(correct.mean()), float(rate))
