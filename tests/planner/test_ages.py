"""The closed forms and the age models, against each other and against the event simulation."""

import math

import numpy as np
import pytest

from benchmarks.planner_ages import error_at, simulate_a_random_point
from freshframe.planner import Policy, error_age, predict
from freshframe.planner.ages.theorems import fcfs_age, lcfsp_age, lcfsp_threshold
from freshframe.planner.lbcd.prices import fcfs_load
from freshframe.simulator.events import simulate_stream
from tests.planner.builders import box, camera, node, option, stream

THEOREMS = [(Policy.FCFS, fcfs_age, 0.02), (Policy.LCFSP, lcfsp_age, 0.01)]
RATES_AND_ACCURACIES = [(2, 0.9), (5, 0.7), (5, 0.2), (8, 0.5), (6, 1.0)]


@pytest.mark.parametrize(("policy", "theorem", "tolerance"), THEOREMS)
@pytest.mark.parametrize(("upload_rate", "accuracy"), RATES_AND_ACCURACIES)
def test_the_simulation_and_the_models_agree_with_the_theorems(
    policy, theorem, tolerance, upload_rate, accuracy
):
    point = stream(), option(accuracy=accuracy), policy, node(), upload_rate, 10
    expected = float(theorem(upload_rate, 10, accuracy))
    assert simulate_stream(*point, frames=1_000_000).aopi == pytest.approx(expected, rel=tolerance)
    assert predict(*point).aopi == pytest.approx(expected, rel=1e-12)


def test_theorem_1_is_the_papers_formula_and_needs_a_stable_queue():
    up, mu, p = 5, 10, 0.7
    wait = (2 * up**3 + up * mu**2 - mu * up**2) / (mu**4 - mu**2 * up**2)
    assert fcfs_age(up, mu, p) == pytest.approx((1 + 1 / p) / up + 1 / mu + wait)
    assert np.isinf(fcfs_age([10, 11], mu, p)).all()


def test_theorem_3_says_which_policy_is_fresher():
    load, accuracy = np.random.default_rng(0).uniform(0.01, (1.5, 1), (1000, 2)).T
    fresher = lcfsp_age(load, 1, accuracy) <= fcfs_age(load, 1, accuracy)
    assert (fresher == (accuracy >= lcfsp_threshold(load))).all()
    assert 0 < fresher.mean() < 1


@pytest.mark.parametrize("accuracy", [1e-4, 0.05, 0.5, 1])
@pytest.mark.parametrize("compute_cost", [1e-4, 0.1, 1, 30, 1e6])
def test_no_load_is_cheaper_than_the_one_that_the_bound_uses(accuracy, compute_cost):
    def cost(load):
        return fcfs_age(1, 1 / load, accuracy) * (1 + compute_cost / load)

    best = fcfs_load(np.ones(1), np.array([compute_cost]), np.array([1 + 1 / accuracy]), steps=3)
    odds = np.geomspace(1e-3, 1e3, 100_000)
    assert cost(best)[0] <= cost(odds / (1 + odds)).min() * (1 + 1e-12)


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize("policy", Policy)
def test_each_model_is_within_five_percent_of_the_simulation(policy, paced):
    random = np.random.default_rng(1)
    for variation in (0.05, 0.1, 0.35, 1):
        assert (
            abs(error_at(*simulate_a_random_point(random, policy, variation, paced=paced))) < 0.05
        )


@pytest.mark.parametrize("frame_rate", [None, 30])
def test_steady_inference_starves_under_lcfsp_and_the_model_says_so(frame_rate):
    slow = option(work=0.1, variation=0.1)
    point = stream(frame_rate=frame_rate), slow, Policy.LCFSP, node(), 30, 1
    assert simulate_stream(*point, frames=2000).aopi == math.inf
    assert predict(*point) == (math.inf, 0)


def test_a_quota_stretches_only_a_job_that_is_longer_than_it():
    def age(work, quota):
        chosen = option(accuracy=1, bits=1, work=work, variation=0.05)
        host = box(quota_period_seconds=quota)
        return predict(camera(), chosen, Policy.ON_DEMAND, host, 1, 0.103).aopi

    assert age(0.005, 0.1) == pytest.approx(age(0.005, None), abs=1e-4)
    assert age(0.02, 0.1) - age(0.02, None) == pytest.approx(0.09, abs=0.002)


def test_errors_add_intervals_if_independent_and_runs_if_not():
    assert error_age(1, 0.1, 5) == 0
    assert error_age(0.5, 0.1) == pytest.approx(0.1)
    assert error_age(0.5, 1e-4, error_run_seconds=2) == pytest.approx(1, rel=1e-3)
    assert 1e4 < error_age(0, 0.1) < math.inf
