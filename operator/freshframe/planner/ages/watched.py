"""The age model of a stream that watches: followed frames give results, and looks keep them right.

Its share buys both. More frames make the newest result younger, and more looks make it more often
correct. The share is best split where a further second of CPU, the agent's included, gains as much
on either. Shares are means, since such a stream saves what it does not use.
"""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.pipeline import Pipeline
from freshframe.planner.ages.theorems import Floats
from freshframe_inference.protocol import FRAME_SHARE, LEAST_REST_SECONDS, MOST_WAIT_FRAMES

MIN_ACTIVITY = 0.05
"""Even an empty scene keeps the share of this much activity, to save up for what comes."""
MIN_DRIFT_RATE = 0.02
SHORTEST_LOOK_SECONDS = 0.1
LONGEST_FRAME_SECONDS = 0.34
"""Between frames further apart little can be followed, so only want of CPU goes past this."""
_LAG = 0.9
"""The mean lag, over the time for which following has been wrong when the next look comes.

It would be a third to a half if looks came evenly and one set all right. This is fitted to the
labelled scenes.
"""
_LOOKED_AT_PART = 0.7
_ROUNDS = 3


class Intervals(NamedTuple):
    """In seconds, while something moves."""

    frame: Floats
    look: Floats


def best_intervals(pipeline: Pipeline, upload: Floats, cores: Floats) -> Intervals:
    """Newton's method on logarithms, in which the cost of looks and of frames is nearly linear."""
    p = pipeline
    look = 2 * p.work / cores
    for _ in range(_ROUNDS):
        frame = _frame_at(p, price_of(p, look), look)
        looking, following = p.work / look, p.follow_work * frame_rate(p, frame)
        is_free = (frame > p.follow_seconds) & (frame < LONGEST_FRAME_SECONDS)
        steepness = (looking + 1.4 * following * is_free) / (looking + following)
        look = look * np.clip(((looking + following) / cores) ** (1 / steepness), 0.25, 4)
    shortest = np.maximum(np.maximum(upload, p.frame_seconds), p.work / p.activity)
    shortest_frame = _frame_of(p, FRAME_SHARE * cores / p.follow_work)
    left = np.maximum(cores - p.work / np.maximum(look, shortest), cores / 20)
    frame = np.maximum(_at_ticks(p, _frame_of(p, left / p.follow_work)), shortest_frame)
    look = p.work / (cores - p.follow_work * frame_rate(p, frame))
    return Intervals(frame, np.maximum(look, np.maximum(shortest, frame)))


def cores_for(pipeline: Pipeline, look: Floats, price: Floats | float | None = None) -> Floats:
    """The share on which looks come so far apart. By default frames get what is in proportion."""
    frame = _at_ticks(
        pipeline, _frame_at(pipeline, price_of(pipeline, look) if price is None else price, look)
    )
    following = pipeline.follow_work * frame_rate(pipeline, frame)
    return np.maximum(pipeline.work / look + following, following / FRAME_SHARE)


def cores_at(pipeline: Pipeline, price: float) -> Floats:
    """The share beyond which a further core would save fewer than so many seconds of AoPI."""
    look = pipeline.frame_seconds
    for _ in range(_ROUNDS):
        look = look * np.cbrt(price / price_of(pipeline, look))
    return cores_for(pipeline, np.maximum(look, pipeline.frame_seconds), price)


def price_of(pipeline: Pipeline, look: Floats) -> Floats:
    """The AoPI that one core more for looks would save, with what accuracy is worth."""
    p, failures = pipeline, pipeline.drift_rate * look
    worth = p.accuracy_seconds * p.accuracy * p.drift_rate / (2 + failures * (1 + failures))
    errors = (1 / p.accuracy - 1) * (1 + look / (look + 6 * p.error_run_seconds)) / 2
    slope = p.activity * (drift_slopes(p.drift_rate, look) + errors) + worth
    return np.asarray(slope * look**2 / p.work)


def frame_rate(pipeline: Pipeline, frame: Floats) -> Floats:
    """The mean, over the time in which something moves and that in which nothing does."""
    resting = (1 - pipeline.activity) / np.maximum(frame, LEAST_REST_SECONDS)
    return np.asarray(pipeline.activity / frame + resting)


def newest_age(pipeline: Pipeline, intervals: Intervals) -> Floats:
    """Of the newest result, right or wrong."""
    (frame, look), tick, activity = intervals, pipeline.follow_seconds, pipeline.activity
    job = pipeline.work / activity
    waits = np.where(job < MOST_WAIT_FRAMES * frame, frame / look * job, 0)
    moving, resting = _spaced(frame, tick), _spaced(np.maximum(frame, LEAST_REST_SECONDS), tick)
    return np.asarray(
        pipeline.fixed_delay_seconds + activity * (moving + waits) + (1 - activity) * resting
    )


def drift_ages(rate: Floats, look_seconds: Floats) -> Floats:
    """How far the newest correct result lags, if following goes wrong at `rate` after a look."""
    return np.asarray(_LAG * look_seconds * (1 - followed_right(rate, look_seconds)))


def drift_slopes(rate: Floats, look_seconds: Floats) -> Floats:
    """The derivative of `drift_ages` by the time between looks, in which it is convex."""
    return np.asarray(-_LAG * np.expm1(-rate * look_seconds))


def followed_right(rate: Floats, look_seconds: Floats) -> Floats:
    """The part of the time between two looks in which following has not yet gone wrong."""
    return np.asarray(-np.expm1(-rate * look_seconds) / (rate * look_seconds))


def _frame_at(pipeline: Pipeline, price: Floats | float, look: Floats) -> Floats:
    """Only a frame that is followed can be looked at."""
    best = np.sqrt(2 * price * (pipeline.follow_work + pipeline.agent_follow_work))
    longest = np.minimum(_LOOKED_AT_PART * look, LONGEST_FRAME_SECONDS)
    return np.asarray(np.maximum(np.minimum(best, longest), pipeline.follow_seconds))


def _at_ticks(pipeline: Pipeline, frame: Floats) -> Floats:
    """Every nth frame, since uneven gaps are staler than even ones for the same CPU."""
    tick = pipeline.follow_seconds
    return np.asarray(tick * np.floor((1 + np.sqrt(1 + 4 * (frame / tick) ** 2)) / 2))


def _frame_of(pipeline: Pipeline, rate: Floats) -> Floats:
    """The inverse of `frame_rate`."""
    moving = (rate - (1 - pipeline.activity) / LEAST_REST_SECONDS) / pipeline.activity
    return np.asarray(1 / np.maximum(rate, moving))


def _spaced(interval: Floats, tick: Floats) -> Floats:
    """The mean age of frames that are taken so far apart on average, each at a tick."""
    over = interval / tick % 1
    return np.asarray((interval + tick**2 * over * (1 - over) / interval) / 2)
