"""The paper's closed forms, for exponential delays and independent errors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def fcfs_age(upload_rate: ArrayLike, inference_rate: ArrayLike, accuracy: ArrayLike) -> Floats:
    """Theorem 1: the mean AoPI for λ, μ and p. It is infinite unless λ < μ."""
    load = np.divide(upload_rate, inference_rate)
    stable = load < 1
    intervals = 1 + np.divide(1, accuracy) + fcfs_stay(np.where(stable, load, 0))
    return np.where(stable, intervals / upload_rate, np.inf)


def lcfsp_age(upload_rate: ArrayLike, inference_rate: ArrayLike, accuracy: ArrayLike) -> Floats:
    """Theorem 2: the mean AoPI for λ, μ and p."""
    tries = np.divide(1, accuracy)
    return np.asarray((1 + tries) / upload_rate + tries / inference_rate)


def lcfsp_threshold(load: ArrayLike) -> Floats:
    """Theorem 3: at the load ρ = λ/μ, LCFSP is the fresher from this accuracy up."""
    rho = np.asarray(load, dtype=float)
    return np.asarray(np.maximum(1 - rho**2, 0) / (2 * rho**3 - 2 * rho**2 + rho + 1))


def fcfs_stay(load: Floats) -> Floats:
    """What queue and inference add to Theorem 1's age at the load ρ, in upload intervals."""
    square = load * load
    return load + square * (2 * square - load + 1) / (1 - square)
