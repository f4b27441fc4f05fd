"""The age models for one stream at a time, in the problem's own types."""

import math
from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.models import error_ages, predict_ages
from freshframe.planner.ages.pipeline import MIN_ACCURACY, MIN_VARIATION, Pipeline
from freshframe.planner.problem import Node, Option, Policy, Stream
from freshframe.planner.problem.tables import watch_fields
from freshframe_inference.protocol import CHECK_SECONDS


class Prediction(NamedTuple):
    aopi: float
    """In seconds. Infinite where the policy would starve or flood the worker."""
    frame_rate: float
    """Results a second; 0 where the AoPI is infinite."""


def predict(
    stream: Stream, option: Option, policy: Policy, node: Node, bandwidth: float, compute: float
) -> Prediction:
    """What the planner expects of this stream with this option, policy and shares."""
    if option.accuracy < MIN_ACCURACY or bandwidth <= 0:
        return Prediction(math.inf, 0.0)
    follow_seconds, activity, drift_rate, follow_work = watch_fields(stream)
    values = (
        option.accuracy,
        option.bits * activity,
        option.work * activity / node.speed,
        min(max(option.variation, MIN_VARIATION), 1),
        option.error_run_seconds,
        max(1 / (stream.frame_rate or math.inf), CHECK_SECONDS if stream.activity else 0),
        stream.fixed_delay_seconds,
        stream.compute_overhead,
        node.quota_period_seconds or 0,
        follow_seconds,
        activity,
        drift_rate,
        follow_work / node.speed,
        stream.parallelism,
    )
    pipeline = Pipeline._make(np.array(values, dtype=float)[:, None])
    aopi, interval = predict_ages(
        Policy(policy), pipeline, np.array([bandwidth]), np.array([compute])
    )
    return Prediction(float(aopi[0]), 1 / float(interval[0]))


def error_age(accuracy: float, interval_seconds: float, error_run_seconds: float = 0.0) -> float:
    """What errors add to the age of the newest result, in seconds, when results come evenly.

    It is finite even at zero accuracy, which counts as one frame in a million.
    """
    values = np.array([max(accuracy, MIN_ACCURACY), max(interval_seconds, 1e-9), error_run_seconds])
    return float(error_ages(*values[:, None])[0])
