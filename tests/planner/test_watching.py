"""Plans for streams that watch."""

from dataclasses import replace

import numpy as np
import pytest

from freshframe.planner import SOLVERS, Activity, Policy, predict, solve
from freshframe.planner.ages.watched import drift_ages, drift_slopes, followed_right
from tests.planner.builders import after, box, camera, check_plan, live, option


def watcher(name, share, drift_rate=0.5, **fields):
    activity = Activity(share=share, drift_rate=drift_rate, frame_work=0.0005)
    looks = [option(accuracy=0.95, bits=1e5, work=0.02, variation=0.1)]
    return camera(name, activity=activity, options=looks, compute_overhead=0.001, **fields)


def shares(plan):
    return {placed.name: placed.compute for placed in plan.streams}


@pytest.mark.parametrize("rate", [0.05, 1, 20])
def test_the_time_that_following_is_right_is_that_of_a_simulation(rate):
    random, interval = np.random.default_rng(0), 0.8
    right = random.uniform(0, interval, 400_000) < random.exponential(1 / rate, 400_000)
    assert followed_right(rate, interval) == pytest.approx(right.mean(), rel=0.02)
    rise = (drift_ages(rate, interval + 1e-3) - drift_ages(rate, interval - 1e-3)) / 2e-3
    assert drift_slopes(rate, interval) == pytest.approx(rise, rel=1e-3)


def test_following_is_fresher_than_inferring_on_the_same_small_share():
    watching = watcher("s", 1)
    ages = [
        predict(each, watching.options[0], Policy.ON_DEMAND, box(), 1e6, 0.03).aopi
        for each in (watching, replace(watching, activity=None))
    ]
    assert 0.05 < ages[0] < ages[1] / 2


def test_a_camera_that_falls_quiet_gives_its_share_to_a_busy_one_and_gets_it_back():
    both_busy = live([box(compute=0.08)], [watcher("yard", 1), watcher("road", 1)])
    even = solve(both_busy)
    one_quiet = after(replace(both_busy, streams=[watcher("yard", 0), watcher("road", 1)]), even)
    uneven = solve(one_quiet)
    assert shares(even) == {"yard": 0.04, "road": 0.04}
    assert shares(uneven)["yard"] <= 0.02 and shares(uneven)["road"] >= 0.06
    assert shares(solve(after(both_busy, uneven)))["yard"] >= 0.03


def test_a_scene_that_is_harder_to_follow_gets_more_looks():
    streams = [watcher("steady", 1, drift_rate=0.02), watcher("erratic", 1, drift_rate=3)]
    given = shares(solve(live([box(compute=0.08)], streams)))
    assert given["erratic"] > given["steady"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("policy", Policy)
def test_every_solver_and_policy_plans_them_beside_frame_by_frame_streams(solver, policy):
    streams = [watcher("a", 0.2, policies=[policy]), watcher("b", 1), camera("c")]
    problem = live([box(compute=0.2)], streams)
    plan = solve(problem, solver)
    check_plan(problem, plan)
    assert not plan.unplaced
