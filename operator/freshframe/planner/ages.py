"""The age models: the AoPI of a pipeline at given shares, for any variation, pacing and errors.

Every model has the form

    AoPI = latency + (interval² + variance) / (2 · interval) + the age that errors add

where `interval` and `variance` describe the time between results. A model answers infinity outside
the region where it holds, which is how the planner is kept from starving or flooding a worker.
docs/planner.md gives each model's error against the event simulation.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.problem import Policy
from freshframe.planner.theorems import Floats, Mask, fcfs_stay

MIN_ACCURACY = 1e-6
MIN_VARIATION = 0.05


class Pipeline(NamedTuple):
    """One option of one stream on one node, or arrays of them that broadcast together."""

    accuracy: Floats
    bits: Floats
    work: Floats
    """Already divided by the node's speed."""
    variation: Floats
    error_run_seconds: Floats
    frame_seconds: Floats
    """The camera's period, or 0 for an unpaced stream."""
    fixed_delay_seconds: Floats
    compute_overhead: Floats
    quota_seconds: Floats
    """The quota's period, or 0 for none."""


class _Results(NamedTuple):
    """The results of a pipeline, right or wrong."""

    age: Floats
    interval: Floats
    variance: Floats
    holds: Mask


def predict_ages(
    policy: Policy, pipeline: Pipeline, bandwidth: Floats, compute: Floats
) -> tuple[Floats, Floats]:
    """The mean AoPI and the mean time between results, both in seconds."""
    paced = pipeline.frame_seconds > 0
    usable = compute - pipeline.compute_overhead
    with np.errstate(all="ignore"):  # what overflows lies outside the region that `holds` marks
        upload = pipeline.bits / bandwidth
        if not paced.any():
            results = _unpaced(policy, pipeline, upload, usable)
        else:
            results = _paced(policy, pipeline, upload, np.minimum(usable, 1))
            if not paced.all():
                others = _unpaced(policy, pipeline, upload, usable)
                results = _Results._make(map(np.where, [paced] * 4, results, others))
        aopi = results.age + error_ages(
            pipeline.accuracy, results.interval, pipeline.error_run_seconds, results.variance
        )
    holds = results.holds & (usable > 0) & np.isfinite(aopi)
    return np.where(holds, aopi, np.inf), np.where(holds, results.interval, np.inf)


def error_ages(
    accuracy: Floats, interval: Floats, run_seconds: Floats, variance: Floats | float = 0.0
) -> Floats:
    """How far the newest correct frame lags the newest frame, on average.

    The scene is a two-state Markov chain whose bad spells last `run_seconds`. It forgets its state
    at the rate 1 / (p · run), and a result is a new try only if it has forgotten since the last.
    """
    independent = (1 / accuracy - 1) * interval
    if not run_seconds.any():
        return independent
    forgetting = interval / np.maximum(accuracy * run_seconds, 1e-12 * interval)
    spread = np.maximum(variance / interval**2, 1e-9)
    return np.asarray(independent / -np.expm1(-np.log1p(forgetting * spread) / spread))


def _unpaced(policy: Policy, pipeline: Pipeline, upload: Floats, compute: Floats) -> _Results:
    """A share is a speed and both delays are gamma. At variation 1 these are Theorems 1 and 2."""
    service = pipeline.work / compute
    load = service / upload
    spread = pipeline.variation**2
    exponential = spread == 1
    arrived = pipeline.fixed_delay_seconds + upload * (3 + spread) / 2
    if policy is Policy.FCFS:
        wait = upload * (fcfs_stay(load) - load) * spread * _regularity(load, spread, spread)
        holds = (load <= 0.8) | (exponential & (load < 1))
        return _Results(arrived + service + wait, upload, spread * upload**2, holds)
    if policy is Policy.LCFSP:
        sharpness = np.sqrt(1 + 4 / np.pi * (1 / spread - 1))
        tries = 1 + load**sharpness  # uploads for each one that is not preempted
        interval = upload * tries
        variance = interval**2 * (1 - (1 - spread) / tries - 2 * spread * (tries - 1) / tries**2)
        age = arrived + service * tries ** (1 - 1 / sharpness)
        return _Results(age, interval, variance, (tries <= 2) | exponential)
    cycle = pipeline.fixed_delay_seconds + upload + service
    variance = spread * (upload**2 + service**2)
    return _Results(1.5 * cycle + variance / (2 * cycle), cycle, variance, cycle > 0)


def _paced(policy: Policy, pipeline: Pipeline, upload: Floats, cores: Floats) -> _Results:
    """A share is an average: jobs run at full speed, on frames that come at the camera's ticks."""
    tick, variation = pipeline.frame_seconds, pipeline.variation
    repay = pipeline.work / cores  # how long the CPU bucket takes to clear after a job
    job, job_deviation = _throttled(pipeline, cores)
    latency = pipeline.fixed_delay_seconds + job
    pace = np.maximum(upload, tick)
    deviation = variation * repay
    if policy is Policy.ON_DEMAND:
        # A tick of kept credit absorbs some of the jobs' variation.
        felt = variation * deviation / (deviation + 0.8 * tick)
        busy = _ticks_spanned(latency / tick, job_deviation / tick) * tick
        busy_variation = job_deviation / busy * np.minimum(1, 2 * (busy / tick - 1)) + 1e-3
        interval = np.maximum(_mean_max(pace, repay, felt), _mean_max(pace, busy, busy_variation))
        deviation = np.where(busy > repay, job_deviation, deviation)
        late = (interval - pace) / deviation
        variance = deviation**2 * -np.expm1(-late * (1 + variation) * (1 + variation * late))
        rounding = _rounding_variance(interval, tick)
        smoothing = np.exp(-2 * np.pi**2 * variance / tick**2)
        variance = np.maximum(
            rounding, variance + tick**2 / 6 * (1 - smoothing) + rounding * smoothing
        )
        holds = interval > 0
    else:
        interval, variance = pace, _rounding_variance(pace, tick)
        load, slack = repay / pace, pace - repay
        wait = deviation**2 / (2 * slack) * _regularity(load, 0.0, variation**2)
        latency = latency + wait * np.exp(-2 * slack * tick / deviation**2)
        # The job must nearly always end before the next frame can come.
        shortest = np.floor(pace / tick + 1e-9) * tick
        margin = 1.0 if policy is Policy.FCFS else 2.0
        holds = (load <= 0.95 - 0.4 * variation) & (job + margin * job_deviation <= shortest)
    return _Results(latency + (interval + variance / interval) / 2, interval, variance, holds)


def _throttled(pipeline: Pipeline, cores: Floats) -> tuple[Floats, Floats]:
    """A job's mean duration and its deviation. Past one period's quota it runs at the share."""
    deviation = pipeline.variation * pipeline.work
    if not pipeline.quota_seconds.any():
        return pipeline.work, deviation
    quota = cores * pipeline.quota_seconds
    excess = _mean_max(quota, pipeline.work, pipeline.variation) - quota
    stretch = np.where(quota > 0, 1 / cores - 1, 0)
    affected = np.sqrt(-np.expm1(-excess / deviation * (1 + pipeline.variation)))
    return pipeline.work + stretch * excess, deviation * (1 + stretch * affected)


def _mean_max(fixed: Floats, mean: Floats, variation: Floats) -> Floats:
    """E max(fixed, X) for a gamma X, as a p-norm that is fitted to it."""
    power = np.log(2) / np.log1p(0.385 * variation) * np.maximum(fixed / mean, 1) ** 0.25
    larger = np.maximum(fixed, mean)
    return np.asarray(larger * (1 + (np.minimum(fixed, mean) / larger) ** power) ** (1 / power))


def _ticks_spanned(mean: Floats, deviation: Floats) -> Floats:
    """E ⌈X⌉: a smoothed step while X is narrow, and mean + ½ once it is wide."""
    nearest = np.maximum(np.rint(mean), 1)
    step = nearest + 1 / (1 + np.exp(1.7 * (nearest - mean) / deviation))
    narrow = np.exp(-((deviation / 0.5) ** 4))
    return np.asarray(np.maximum(narrow * step + (1 - narrow) * (mean + 0.55), 1))


def _rounding_variance(interval: Floats, tick: Floats) -> Floats:
    """The variance of the steadiest whole numbers of ticks that have this mean."""
    part = interval / tick % 1
    return np.asarray(tick**2 * part * (1 - part))


def _regularity(load: Floats, arrivals: Floats | float, service: Floats) -> Floats:
    """Krämer and Langenbach-Belz's factor on Kingman's wait, given the squared variations."""
    return np.exp(-2 * (1 - load) * (1 - arrivals) ** 2 / (3 * load * (arrivals + service)))
