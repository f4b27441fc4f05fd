"""The age models: the AoPI of a pipeline at given shares, for any variation, pacing and errors.

AoPI is the age of the newest result plus what errors add to it. A model answers infinity outside
the region where it holds, which is how the planner is kept from starving or flooding a worker.
docs/planner.md gives each model's error against the event simulation.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages import watched
from freshframe.planner.ages.paced import Paced
from freshframe.planner.ages.pipeline import Pipeline, Results, regularity
from freshframe.planner.ages.theorems import Floats, Mask, fcfs_stay
from freshframe.planner.problem import Policy


class Ages(NamedTuple):
    aopi: Floats
    interval: Floats
    """The mean time between results."""
    accuracy: Floats
    """Of the results. That of a stream that watches is below its looks'."""


def predict_ages(policy: Policy, pipeline: Pipeline, bandwidth: Floats, compute: Floats) -> Ages:
    if ((cores := pipeline.parallelism) > 1).any():
        # Several cores that work together are one faster core.
        compute = compute / cores
        pipeline = pipeline._replace(
            work=pipeline.work / cores,
            follow_work=pipeline.follow_work / cores,
            compute_overhead=pipeline.compute_overhead / cores,
        )
    watches = pipeline.follow_seconds > 0
    if not watches.any():
        return _frame_by_frame(policy, pipeline, bandwidth, compute)
    ages = _watching(pipeline, bandwidth, compute)
    if watches.all():
        return ages
    others = _frame_by_frame(policy, pipeline, bandwidth, compute)
    return Ages._make(map(np.where, [watches] * 3, ages, others))


def _watching(pipeline: Pipeline, bandwidth: Floats, compute: Floats) -> Ages:
    """The worker sets the pace of looks under every policy, so all three have one model."""
    usable, rate = np.minimum(compute - pipeline.compute_overhead, 1), pipeline.drift_rate
    with np.errstate(all="ignore"):
        frame, look = both = watched.best_intervals(pipeline, pipeline.bits / bandwidth, usable)
        errors = error_ages(pipeline.accuracy, look, pipeline.error_run_seconds)
        lag = pipeline.activity * (errors + watched.drift_ages(rate, look))
        aopi, interval = (
            watched.newest_age(pipeline, both) + lag,
            1 / watched.frame_rate(pipeline, frame),
        )
        accuracy = pipeline.accuracy * watched.followed_right(rate, look)
    return _where((usable > 0) & np.isfinite(aopi), Ages(aopi, interval, accuracy))


def _where(holds: Mask, ages: Ages) -> Ages:
    return Ages._make(map(np.where, [holds] * 3, ages, (np.inf, np.inf, 0)))


def _frame_by_frame(policy: Policy, pipeline: Pipeline, bandwidth: Floats, compute: Floats) -> Ages:
    paced = pipeline.frame_seconds > 0
    usable = compute - pipeline.compute_overhead
    with np.errstate(all="ignore"):  # what overflows lies outside the region that `holds` marks
        upload = pipeline.bits / bandwidth
        if not paced.any():
            results = _unpaced(policy, pipeline, upload, usable)
        else:
            results = _paced(policy, pipeline, upload, usable)
            if not paced.all():
                others = _unpaced(policy, pipeline, upload, usable)
                results = Results._make(map(np.where, [paced] * 4, results, others))
        aopi = results.age + error_ages(
            pipeline.accuracy, results.interval, pipeline.error_run_seconds, results.variance
        )
    holds = results.holds & (usable > 0) & np.isfinite(aopi)
    return _where(holds, Ages(aopi, results.interval, pipeline.accuracy))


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


def _unpaced(policy: Policy, pipeline: Pipeline, upload: Floats, compute: Floats) -> Results:
    """A share is a speed and both delays are gamma. At variation 1 these are Theorems 1 and 2."""
    service = pipeline.work / compute
    load = service / upload
    spread = pipeline.variation**2
    exponential = spread == 1
    arrived = pipeline.fixed_delay_seconds + upload * (3 + spread) / 2
    if policy is Policy.FCFS:
        wait = upload * (fcfs_stay(load) - load) * spread * regularity(load, spread, spread)
        holds = (load <= 0.8) | (exponential & (load < 1))
        return Results(arrived + service + wait, upload, spread * upload**2, holds)
    if policy is Policy.LCFSP:
        sharpness = np.sqrt(1 + 4 / np.pi * (1 / spread - 1))
        tries = 1 + load**sharpness  # uploads for each one that is not preempted
        interval = upload * tries
        variance = interval**2 * (1 - (1 - spread) / tries)
        age = arrived + service * tries ** (1 - 1 / sharpness)
        return Results(age, interval, variance, (tries <= 2) | exponential)
    cycle = pipeline.fixed_delay_seconds + upload + service
    variance = spread * (upload**2 + service**2)
    return Results(1.5 * cycle + variance / (2 * cycle), cycle, variance, cycle > 0)


def _paced(policy: Policy, pipeline: Pipeline, upload: Floats, compute: Floats) -> Results:
    paced = Paced(pipeline, upload, np.minimum(compute, 1))
    if policy is Policy.ON_DEMAND:
        return paced.on_demand()
    return paced.pushed(preempt=policy is Policy.LCFSP)
