"""The age models for one stream at a time, in the problem's own types."""

import math
from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.models import error_ages, predict_ages
from freshframe.planner.ages.pipeline import MIN_ACCURACY, MIN_VARIATION, Pipeline
from freshframe.planner.ages.watched import MIN_DRIFT_RATE, SHORTEST_LOOK_SECONDS, drift_ages
from freshframe.planner.problem import Node, Option, Policy, Stream
from freshframe.planner.problem.tables import watch_fields


class Prediction(NamedTuple):
    aopi: float
    """In seconds. Infinite where the policy would starve or flood the worker."""
    frame_rate: float
    """Results a second; 0 where the AoPI is infinite."""


def predict(
    stream: Stream,
    option: Option,
    policy: Policy,
    node: Node,
    bandwidth: float,
    compute: float,
    accuracy_seconds: float = 0,
) -> Prediction:
    """What the planner expects of this stream with this option, policy and shares.

    `accuracy_seconds` is the AoPI that all of the accuracy is worth to a stream that watches.
    """
    if option.accuracy < MIN_ACCURACY or bandwidth <= 0:
        return Prediction(math.inf, 0.0)
    follow_seconds, activity, drift_rate, follow_work, agent_work = watch_fields(stream)
    values = (
        option.accuracy,
        option.bits * activity,
        option.work * activity / node.speed,
        min(max(option.variation, MIN_VARIATION), 1),
        option.error_run_seconds,
        max(1 / (stream.frame_rate or math.inf), SHORTEST_LOOK_SECONDS if stream.activity else 0),
        stream.fixed_delay_seconds,
        stream.compute_overhead,
        node.quota_period_seconds or 0,
        follow_seconds,
        activity,
        drift_rate,
        follow_work / node.speed,
        stream.parallelism,
        agent_work,
        accuracy_seconds,
    )
    pipeline = Pipeline._make(np.array(values, dtype=float)[:, None])
    aopi, interval, _ = predict_ages(
        Policy(policy), pipeline, np.array([bandwidth]), np.array([compute])
    )
    return Prediction(float(aopi[0]), 1 / float(interval[0]))


def error_age(accuracy: float, interval_seconds: float, error_run_seconds: float = 0.0) -> float:
    """What errors add to the age of the newest result, in seconds, when results come evenly.

    It is finite even at zero accuracy, which counts as one frame in a million.
    """
    values = np.array([max(accuracy, MIN_ACCURACY), max(interval_seconds, 1e-9), error_run_seconds])
    return float(error_ages(*values[:, None])[0])


def drift_age(drift_rate: float, look_seconds: float) -> float:
    """What following adds while something moves, if it goes wrong at this rate."""
    return float(drift_ages(np.array(max(drift_rate, MIN_DRIFT_RATE)), np.array(look_seconds)))
