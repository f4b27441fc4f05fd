"""The age models of a live stream, for which a share is an average and not a speed.

Frames exist only at the camera's ticks. Agent and worker each keep a token bucket, and a job runs
at full speed. The age of the newest result is latency + E[interval²] / (2 · E[interval]).

While one limit clearly binds these models are exact. The numbers in `FIT` shape them where two
limits bind at once.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.pipeline import Pipeline, Results, regularity
from freshframe.planner.ages.theorems import Floats, Mask
from freshframe_inference.protocol import FRAME_SAVING_SECONDS


class Fit(NamedTuple):
    """Fitted to simulated streams. `python -m benchmarks.planner_fit` fits them again."""

    wait_decay: float = 1.5
    credit_use_by_link: float = 0.49
    credit_use_by_cpu: float = 0.66
    credit_use_catching_up: float = 0.44
    credit_use_in_stalls: float = 0.78
    shared_deviation: float = 0.86
    shared_overrun: float = 1.36
    saving_power: float = 1.3
    stall_decay: float = 4.2
    job_floor: float = 0.465
    job_overrun: float = 1.64
    tick_variance: float = 0.22
    step_sharpness: float = 1.7
    ramp_start: float = 0.55
    ramp_width: float = 0.45
    passed_linear: float = 0.25
    passed_square: float = 1.83
    norm_variation: float = 0.385


FIT = Fit()


class Paced:
    """`upload` is bits / bandwidth, and `cores` the share without the overhead, at most 1."""

    def __init__(self, pipeline: Pipeline, upload: Floats, cores: Floats) -> None:
        self._pipeline, self._upload = pipeline, upload
        self._tick, self._variation = pipeline.frame_seconds, pipeline.variation
        self._credit = np.maximum(self._tick, FRAME_SAVING_SECONDS)
        self._pace = np.maximum(upload, self._tick)
        self._repay = pipeline.work / cores  # how long the CPU bucket takes to clear after a job
        self._repay_deviation = self._variation * self._repay

        # Past one period's quota a job runs at the share.
        self._quota = cores * pipeline.quota_seconds
        self._stretch = np.where(self._quota > 0, 1 / cores - 1, 0)
        self._job, self._job_deviation = pipeline.work, self._variation * pipeline.work
        if pipeline.quota_seconds.any():
            excess = self._work_beyond(self._quota)
            affected = np.sqrt(-np.expm1(-excess / self._job_deviation * (1 + self._variation)))
            self._job = self._job + self._stretch * excess
            self._job_deviation = self._job_deviation * (1 + self._stretch * affected)
        self._latency = pipeline.fixed_delay_seconds + self._job

    def pushed(self, *, preempt: bool) -> Results:
        """FCFS and LCFSP: frames come at the link's pace, and wait for the bucket and the thread.

        The model holds only where a job nearly always ends before the next frame can come. There
        the two policies are alike; beyond it one floods and the other starves.
        """
        pace, tick = self._pace, self._tick
        shortest = np.floor(pace / tick + 1e-9) * tick
        holds = self._repay / pace <= 0.95 - 0.4 * self._variation
        holds = holds & (self._job + (3 if preempt else 1.5) * self._job_deviation <= shortest)
        slack, deviation = pace - self._repay, self._repay_deviation
        decay = 2 * slack / (deviation**2 * (1 + FIT.wait_decay * slack / self._repay))
        wait = self._wait(self._repay, deviation) * np.exp(-decay * self._credit)
        if not preempt:
            wait = np.maximum(wait, self._wait(self._job, self._job_deviation))
        return self._results(self._latency + wait, pace, _rounding(pace, tick), holds)

    def on_demand(self) -> Results:
        """A frame is sent at the first tick when the worker is idle and both buckets are clear."""
        tick, pace, repay = self._tick, self._pace, self._repay
        deviation, job_deviation = self._repay_deviation, self._job_deviation
        busy = self._busy()
        overrun = busy / tick - 1
        catching_up = 1 - tick / pace  # how far a link's saved credit can make up for a stall

        fed = self._longer(self._upload, busy, job_deviation, FIT.credit_use_by_link)
        unshared = deviation - FIT.shared_deviation * job_deviation * np.minimum(
            1, FIT.shared_overrun * overrun
        )
        interval = self._longer(
            fed, repay, unshared, FIT.credit_use_by_cpu + FIT.credit_use_catching_up * catching_up
        )

        stalls = self._passed(
            self._longer(pace, repay, deviation, FIT.credit_use_in_stalls) - pace, deviation
        )
        saved = (self._credit / (self._credit + deviation)) ** FIT.saving_power
        by_bucket = 1 - (1 - stalls) * np.exp(
            -FIT.stall_decay * catching_up * np.sqrt(stalls) * saved
        )
        floor = np.maximum(tick, FIT.job_floor * np.maximum(self._upload, repay))
        by_job = self._passed(_mean_max(floor, busy, job_deviation / busy) - floor, job_deviation)
        by_job = by_job * np.minimum(1, FIT.job_overrun * overrun)
        variance = np.maximum(deviation**2 * by_bucket, job_deviation**2 * by_job)

        rounding, steady = _rounding(interval, tick), np.exp(-2 * np.pi**2 * variance / tick**2)
        variance = variance + FIT.tick_variance * tick**2 * (1 - steady) + rounding * steady
        return self._results(self._latency, interval, np.maximum(variance, rounding), interval > 0)

    @staticmethod
    def _results(latency: Floats, interval: Floats, variance: Floats, holds: Mask) -> Results:
        return Results(latency + (interval + variance / interval) / 2, interval, variance, holds)

    def _wait(self, service: Floats, deviation: Floats) -> Floats:
        """The mean wait of evenly spaced frames for a server with this service time."""
        kingman = deviation**2 / (2 * (self._pace - service))
        return np.asarray(kingman * regularity(service / self._pace, 0, (deviation / service) ** 2))

    def _busy(self) -> Floats:
        """The mean latency, rounded up to ticks: a soft step if it is steady, a ramp if not."""
        tick, delay, quota = self._tick, self._pipeline.fixed_delay_seconds, self._quota
        nearest = np.maximum(np.rint(self._latency / tick), 1) * tick
        step = nearest + tick / (
            1 + np.exp(FIT.step_sharpness * (nearest - self._latency) / self._job_deviation)
        )
        spare = np.maximum(FIT.ramp_start * tick - delay, 1e-9)
        work = np.where(spare > quota, quota + (spare - quota) / (1 + self._stretch), spare)
        ramp = tick + np.maximum(delay - FIT.ramp_start * tick, 0) + self._work_beyond(work)
        ramp = ramp + self._stretch * self._work_beyond(np.maximum(work, quota))
        steady = np.exp(-((self._job_deviation / (FIT.ramp_width * tick)) ** 2))
        return np.asarray(np.maximum(steady * step + (1 - steady) * ramp, tick))

    def _work_beyond(self, seconds: Floats) -> Floats:
        return _mean_max(seconds, self._pipeline.work, self._variation) - seconds

    def _longer(
        self, fixed: Floats, mean: Floats, deviation: Floats, use: Floats | float
    ) -> Floats:
        """The mean interval under a steady and a varying limit. Credit absorbs some variation."""
        deviation = np.maximum(deviation, 1e-4 * mean)
        return _mean_max(fixed, mean, deviation**2 / mean / (deviation + use * self._credit))

    def _passed(self, excess: Floats, deviation: Floats) -> Floats:
        """The part of a delay's variance that passes a floor, given its mean excess over it."""
        late = excess / deviation
        return -np.expm1(
            -late
            * (1 + self._variation)
            * (FIT.passed_linear + FIT.passed_square * self._variation * late)
        )


def _mean_max(fixed: Floats, mean: Floats, variation: Floats) -> Floats:
    """E max(fixed, X) for a gamma X, as a p-norm."""
    power = (
        np.log(2)
        / np.log1p(FIT.norm_variation * variation)
        * np.sqrt(np.sqrt(np.maximum(fixed / mean, 1)))
    )
    larger = np.maximum(fixed, mean)
    ratio = np.exp(np.maximum(power * np.log(np.minimum(fixed, mean) / larger), -50))
    return np.asarray(larger * np.exp(np.log1p(ratio) / power))


def _rounding(interval: Floats, tick: Floats) -> Floats:
    """The variance of the steadiest whole numbers of ticks that have this mean."""
    ticks = interval / tick
    part = ticks - np.floor(ticks)
    return np.asarray(tick**2 * part * (1 - part))
