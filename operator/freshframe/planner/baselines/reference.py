"""The paper's Algorithm 1 as written, with its two convex blocks solved by CVXPY.

It knows only the paper's model, and stops as soon as an iteration no longer gains.
"""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, Mask, fcfs_age, lcfsp_age
from freshframe.planner.baselines.first_fit import Settings, nearest_policy
from freshframe.planner.problem.tables import FCFS, LCFSP, Tables

MAX_ITERATIONS = 10
"""The paper's M, for which it gives no value."""
MIN_GAIN = 1e-4


def descend(t: Tables, rows: Indices, bandwidth: float, compute: float) -> Settings:
    """From an even split: configurations, then bandwidth, then compute, and again."""
    members, price = np.arange(len(rows)), t.age_price[rows]
    links, cores = np.full((2, len(rows)), 1 / len(rows))  # as fractions of the server
    last_cost = np.inf
    for _ in range(MAX_ITERATIONS):
        option, queued, links = _configure(t, rows, links, cores, bandwidth, compute)
        pick = rows, option
        accuracy = t.accuracy[pick]
        upload, inference = bandwidth / t.bits[pick], compute / t.work[pick]
        blocks = _Blocks(price, accuracy, queued)
        links = blocks.bandwidth(upload, cores * inference, links)
        cores = blocks.compute(links * upload, inference, cores)
        age_cost = blocks.age_cost(links * upload, cores * inference)
        cost = age_cost - t.problem.queue * accuracy[members].sum()
        if last_cost - cost < MIN_GAIN * age_cost:
            break
        last_cost = cost
    return option, nearest_policy(t, rows, ~queued), links * bandwidth, cores * compute


def _configure(
    t: Tables, rows: Indices, links: Floats, cores: Floats, bandwidth: float, compute: float
) -> tuple[Indices, Mask, Floats]:
    """Exhaustive search over options and policies. It also returns the links, made stable."""
    upload = links[:, None] * bandwidth / t.bits[rows]
    inference = cores[:, None] * compute / t.work[rows]
    may_queue = t.policies[rows, FCFS, None]
    must_queue = may_queue & ~t.policies[rows, LCFSP, None]
    # A stream that may only queue can start with no stable option; it then sends less.
    stuck = must_queue & ~(t.usable[rows] & (upload < inference)).any(axis=1, keepdims=True)
    slowed = np.where(stuck, inference / 2, upload)
    ages = np.array(
        [
            np.where(may_queue, fcfs_age(slowed, inference, t.accuracy[rows]), np.inf),
            np.where(must_queue, np.inf, lcfsp_age(upload, inference, t.accuracy[rows])),
        ]
    )
    cost = t.age_price[rows, None] * ages.min(axis=0) - t.problem.queue * t.accuracy[rows]
    option = np.where(t.usable[rows], cost, np.inf).argmin(axis=1)
    pick = np.arange(len(rows)), option
    return option, ages.argmin(axis=0)[pick] == FCFS, links * (slowed / upload)[pick]


class _Blocks:
    """The convex blocks for fixed configurations. Shares are fractions of the server."""

    def __init__(self, price: Floats, accuracy: Floats, queued: Mask) -> None:
        self.price, self.accuracy, self.queued = price, accuracy, queued

    def age_cost(self, upload_rate: Floats, inference_rate: Floats) -> float:
        rates = upload_rate, inference_rate, self.accuracy
        return float(self.price @ np.where(self.queued, fcfs_age(*rates), lcfsp_age(*rates)))

    def bandwidth(self, full_rate: Floats, inference_rate: Floats, shares: Floats) -> Floats:
        """Under FCFS, μA = (1/p + 1)/ρ − 2/(1 + ρ) + 2 − 2ρ + 1/(1 − ρ) in its convex form."""
        q, growth = self.queued, cp.Variable(len(shares))
        rate = shares * full_rate
        cost = (self.price * (1 + 1 / self.accuracy) / rate * ~q) @ cp.inv_pos(growth)
        if q.any():
            weight = (self.price / inference_rate)[q]
            load = cp.multiply((rate / inference_rate)[q], growth[q])
            cost += (weight * (1 / self.accuracy[q] - 1)) @ cp.inv_pos(load)
            cost += weight @ (
                2 * _inverse_product(load, 1 + load) - 2 * load + cp.inv_pos(1 - load)
            )
        before = self.age_cost(rate, inference_rate)
        found = _minimise(cost / before, growth, shares)
        return found if self.age_cost(found * full_rate, inference_rate) < before else shares

    def compute(self, upload_rate: Floats, full_rate: Floats, shares: Floats) -> Floats:
        """Under FCFS, with x = μ/λ, λA is (1 + 1/p) + 1/x + (2 − x + x²)/(x²(x² − 1))."""
        q, growth = self.queued, cp.Variable(len(shares))
        rate = shares * full_rate
        cost = (self.price / (self.accuracy * rate) * ~q) @ cp.inv_pos(growth)
        if q.any():
            x = cp.multiply((rate / upload_rate)[q], growth[q])
            stay = cp.inv_pos(x + 1) + 2 * _inverse_product(x, x + 1)
            stay += 2 * _inverse_product(x, x, x - 1, x + 1)
            cost += (self.price / upload_rate)[q] @ stay
        before = self.age_cost(upload_rate, rate)
        found = _minimise(cost / before, growth, shares)
        return found if self.age_cost(upload_rate, found * full_rate) < before else shares


def _inverse_product(*factors: Any) -> Any:
    """Elementwise 1 / Π factors, for 2 or 4 of them: one cone for all streams, unlike inv_prod."""
    return cp.power(cp.geo_mean(cp.vstack(factors), axis=0), -len(factors))


def _minimise(cost: Any, growth: Any, shares: Floats) -> Floats:
    """The new shares, by an interior-point method; the old ones if it fails."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the caller checks inexact answers
            cp.Problem(cp.Minimize(cost), [shares @ growth <= 1]).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return shares
    if growth.value is None or not (growth.value > 0).all():
        return shares
    found: Floats = shares * growth.value
    return found / max(found.sum(), 1)
