"""Plans for streams that watch."""

from dataclasses import replace

import numpy as np
import pytest

from freshframe.planner import SOLVERS, Activity, Policy, predict, solve
from freshframe.planner.ages.watched import drift_ages, drift_slopes, followed_right
from freshframe_inference.protocol import LEAST_REST_SECONDS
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
    assert 0.05 < ages[0] < 0.6 * ages[1]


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


def placed(*streams, compute, queue=0):
    plan = solve(replace(live([box(compute=compute)], streams), queue=queue, compute_grain=0.001))
    return {each.name: each for each in plan.streams}


def test_the_split_between_frames_and_looks_is_near_the_best_of_all():
    random = np.random.default_rng(0)
    for _ in range(60):
        share, rate, cores = random.uniform((0.05, 0.05, 0.008), (1, 4, 0.08))
        stream = watcher("s", share, rate, frame_rate=random.choice([10, 30]))
        job, tick = stream.options[0], 1 / stream.frame_rate
        frames = tick * np.arange(1, 16)
        rates = share / frames + (1 - share) / np.maximum(frames, LEAST_REST_SECONDS)
        left = cores - 0.001 - 0.0005 * rates
        frames, left = frames[left > 0.3 * cores], left[left > 0.3 * cores]
        looks = np.maximum(share * job.work / left, np.maximum(frames, 0.1))
        lag = drift_ages(rate, looks) + (1 / job.accuracy - 1) * looks
        best = share * (frames / 2 + lag) + (1 - share) * np.maximum(frames, LEAST_REST_SECONDS) / 2
        expected = predict(stream, job, Policy.ON_DEMAND, box(), 1e9, cores).aopi
        assert expected - stream.fixed_delay_seconds < 1.2 * best.min() + 0.01


def test_frames_that_cost_the_agent_much_are_followed_less_often():
    cheap = watcher("s", 1, frame_rate=30)
    dear = replace(cheap, activity=replace(cheap.activity, agent_frame_work=0.004))
    paces = [placed(each, compute=0.04)["s"].pace for each in (cheap, dear)]
    assert paces[1].frame_seconds > paces[0].frame_seconds
    assert paces[1].look_seconds < paces[0].look_seconds


def test_a_longer_queue_never_lowers_the_accuracy_of_the_results():
    light, heavy = (
        option(resolution=side, accuracy=p, bits=1e5, work=work)
        for side, p, work in ((256, 0.9, 0.005), (1280, 0.99, 0.06))
    )
    stream = replace(watcher("s", 1, drift_rate=2), options=[light, heavy])
    plans = [placed(stream, compute=0.02, queue=queue)["s"] for queue in (0, 3, 30, 300)]
    accuracies = [each.accuracy for each in plans]
    assert accuracies == sorted(accuracies) and accuracies[-1] < light.accuracy
    assert {each.resolution for each in plans} == {256}


def test_a_visitor_is_lent_the_idle_time_and_no_more():
    streams = watcher("gate", 0), watcher("road", 1)
    ample, full = (placed(*streams, compute=cores) for cores in (1, 0.04))
    assert ample["gate"].pace.borrowed_compute > 2 * ample["gate"].compute
    assert ample["road"].pace.borrowed_compute == 0
    assert full["gate"].pace.borrowed_compute + full["road"].compute <= 0.04


def test_audits_are_paid_from_idle_time_alone():
    stream = watcher("s", 1)
    stream = replace(stream, activity=replace(stream.activity, audit_compute=0.02))
    assert placed(stream, compute=1)["s"].pace.audit_compute == 0.02
    assert placed(stream, compute=0.02)["s"].pace.audit_compute == 0


def test_the_plan_says_what_more_cpu_would_buy():
    short, ample = (placed(watcher("s", 1), compute=cores)["s"] for cores in (0.015, 2))
    assert short.aopi_on_twice_the_compute < 0.7 * short.aopi
    assert ample.aopi_on_twice_the_compute > 0.95 * ample.aopi


def test_noise_in_the_accuracies_does_not_switch_options():
    def noisy(seed):
        random = np.random.default_rng(seed)
        streams = []
        for number in range(12):
            options = [
                option(
                    resolution=size,
                    accuracy=0.85 + size / 10_000 + random.normal(0, 0.02),
                    bits=1e5,
                    work=0.015 + size / 100_000,
                    error_run_seconds=1,
                )
                for size in (416, 512)
            ]
            streams.append(replace(watcher(f"s{number}", 1), options=options))
        return live([box(compute=0.6)], streams)

    def sizes(plan):
        return np.array([each.resolution for each in plan.streams])

    first = solve(noisy(0))
    assert np.count_nonzero(sizes(solve(noisy(1))) != sizes(first)) >= 4
    assert np.count_nonzero(sizes(solve(after(noisy(1), first))) != sizes(first)) <= 1
