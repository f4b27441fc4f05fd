"""What the age models take and give, and the queueing fact that they share."""

from typing import NamedTuple

import numpy as np

from freshframe.planner.ages.theorems import Floats, Mask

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
    """The camera's period, or 0 for an unpaced stream. If it watches, its looks' least."""
    fixed_delay_seconds: Floats
    compute_overhead: Floats
    quota_seconds: Floats
    """The quota's period, or 0 for none."""
    follow_seconds: Floats = np.zeros(())
    """The camera's period for a stream that watches, and 0 for any other."""
    activity: Floats = np.ones(())
    """The part of the time that needs looks. `bits` and `work` are already multiplied by it."""
    drift_rate: Floats = np.ones(())
    follow_work: Floats = np.zeros(())
    """For a frame with no look, already divided by the node's speed."""
    parallelism: Floats = np.ones(())
    """The cores that a job keeps busy."""
    agent_follow_work: Floats = np.zeros(())
    """What a frame that is followed costs the agent."""
    accuracy_seconds: Floats = np.zeros(())
    """The AoPI that the plan would give for all of the accuracy."""


class Results(NamedTuple):
    """A pipeline's results, right or wrong, in seconds."""

    age: Floats
    """The mean age of the newest."""
    interval: Floats
    """The mean time between the captures of two."""
    variance: Floats
    """Of that time."""
    holds: Mask
    """Where the model may be believed."""


def regularity(load: Floats, arrivals: Floats | float, service: Floats) -> Floats:
    """Krämer and Langenbach-Belz's factor on Kingman's wait, given the squared variations."""
    return np.exp(-2 * (1 - load) * (1 - arrivals) ** 2 / (3 * load * (arrivals + service)))
