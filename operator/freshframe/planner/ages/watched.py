"""The age model of a stream that watches: every frame gives a result, and looks keep them right.

While nothing moves, a result is as old as the camera makes it. While something does, the newest
correct one lags further: by the looks that were wrong, and by following that has gone wrong since
the last look. Shares are means, since such a stream saves what it does not use.
"""

import numpy as np

from freshframe.planner.ages.pipeline import Pipeline, Results
from freshframe.planner.ages.theorems import Floats
from freshframe_inference.protocol import FRAME_SHARE, MOST_WAIT_FRAMES

MIN_ACTIVITY = 0.1
"""Even an empty scene keeps the share of this much activity, to save up for what comes."""
MIN_DRIFT_RATE = 1e-3


def watched(pipeline: Pipeline, upload: Floats, cores: Floats) -> tuple[Results, Floats]:
    """The results, right or wrong; and the time between two looks while something moves."""
    frame = np.maximum(pipeline.follow_seconds, pipeline.follow_work / (FRAME_SHARE * cores))
    job = pipeline.work / pipeline.activity
    affordable = np.maximum(upload, pipeline.work / (cores - pipeline.follow_work / frame))
    look = np.maximum(np.maximum(affordable, frame), np.maximum(pipeline.frame_seconds, job))
    waits = np.where(job < MOST_WAIT_FRAMES * frame, pipeline.activity * frame / look * job, 0)
    age = pipeline.fixed_delay_seconds + waits + frame / 2
    return Results(age, frame, np.zeros_like(age), age > 0), look


def drift_ages(rate: Floats, look_seconds: Floats) -> Floats:
    """The mean time for which following has been wrong, if it goes wrong at `rate` after a look."""
    failures = rate * look_seconds
    return np.asarray(look_seconds * (0.5 - (failures + np.expm1(-failures)) / failures**2))


def drift_slopes(rate: Floats, look_seconds: Floats) -> Floats:
    """The derivative of `drift_ages` by the time between looks, in which it is convex."""
    failures = rate * look_seconds
    return np.asarray(0.5 + (np.expm1(-failures) + failures * np.exp(-failures)) / failures**2)
