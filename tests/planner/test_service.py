"""What a live pool needs of the default solver."""

import math
from dataclasses import replace

import numpy as np
import pytest

from freshframe.planner import Policy, Problem, queue_range, solve, step_queue
from freshframe.simulator.events import simulate_stream
from freshframe.simulator.workloads import live_problem, uneven_problem
from tests.planner.builders import after, box, camera, live, node, option, stream


def pods(plan):
    return [(placed.node, placed.compute) for placed in plan.streams]


def with_noise(problem, random):
    def shaken(o):
        accuracy, bits, work = random.uniform(0.9, 1.1, 3) * (o.accuracy, o.bits, o.work)
        return replace(o, accuracy=min(accuracy, 1), bits=bits, work=work)

    streams = [replace(s, options=[shaken(o) for o in s.options]) for s in problem.streams]
    return replace(problem, streams=streams)


@pytest.mark.parametrize("seed", range(8))
def test_a_tenth_of_noise_moves_and_resizes_nothing(seed):
    problem, random = live_problem(seed, streams=4 + seed % 3), np.random.default_rng(seed)
    plan = first = solve(with_noise(problem, random))
    for _ in range(10):
        plan = solve(after(with_noise(problem, random), plan))
        assert pods(plan) == pods(first)


def test_a_bandwidth_share_follows_a_frames_size_only_when_that_changes_much():
    def problem(bits):
        return live([box(bandwidth=1e9)], [camera(options=[option(bits=bits, work=0.01)])])

    first = solve(problem(1e5))
    same, larger = (solve(after(problem(bits), first)).streams[0] for bits in (1.05e5, 2e5))
    assert same.bandwidth == first.streams[0].bandwidth
    assert larger.bandwidth == pytest.approx(2 * same.bandwidth)


def test_a_scene_that_turns_hard_gets_a_larger_option_and_share():
    def problem(cheap_accuracy):
        small = option(resolution=192, accuracy=cheap_accuracy, bits=5e4, work=0.003, variation=0.1)
        large = option(resolution=640, accuracy=1, bits=4e5, work=0.03, variation=0.1)
        return live([box()], [camera(options=[small, large])])

    easy = solve(problem(0.98))
    hard = solve(after(problem(0.2), easy))
    again = solve(after(problem(0.99), hard))
    assert [plan.streams[0].resolution for plan in (easy, hard, again)] == [192, 640, 192]
    assert hard.streams[0].compute >= 0.3
    assert again.streams[0].compute == easy.streams[0].compute == 0.05


@pytest.mark.parametrize(
    ("thrift", "small_accuracy", "resolution"), [(0, 0.94, 256), (0.1, 0.94, 192), (0.1, 0.8, 256)]
)
def test_thrift_settles_a_near_tie_for_the_lighter_option(thrift, small_accuracy, resolution):
    small = option(resolution=192, accuracy=small_accuracy, bits=5e4, work=0.004, variation=0.1)
    large = option(resolution=256, accuracy=0.98, bits=8e4, work=0.006, variation=0.1)
    plan = solve(live([box()], [camera(options=[small, large])], thrift=thrift))
    assert plan.streams[0].resolution == resolution


def test_added_streams_shrink_the_running_ones():
    first = solve(live([box(compute=0.2)], [camera("x"), camera("y")]))
    plan = solve(after(live([box(compute=0.2)], [camera(name) for name in "xyzw"]), first))
    assert [placed.compute for placed in first.streams] == [0.1, 0.1]
    assert all(0.04 <= placed.compute <= 0.06 for placed in plan.streams)


def test_an_added_node_relieves_a_crowded_one_but_not_an_idle_one():
    streams = [camera(name) for name in "wxyz"]
    for compute, expected in ((0.1, {"a", "b"}), (1, {"a"})):
        first = solve(live([box(compute=compute)], streams))
        plan = solve(after(live([box(compute=compute), box("b")], streams), first))
        assert {placed.node for placed in plan.streams} == expected


def test_spare_capacity_goes_out_up_to_the_headroom_and_no_further():
    (placed,) = solve(live([box(compute=4, bandwidth=1e9)], [camera()])).streams
    assert placed.frame_rate == pytest.approx(10, rel=0.01)
    assert placed.bandwidth == pytest.approx(1.5 * 10 * 1e5)
    assert placed.compute == 0.16  # 1.5 · (10 · 0.01 + 0.003), in grains
    roomy = live([box(compute=4, bandwidth=1e9)], [camera()], bandwidth_headroom=6)
    (wider,) = solve(roomy).streams
    assert (wider.bandwidth, wider.compute) == pytest.approx((6e6, 0.16))


def test_bandwidth_stays_through_noise_and_follows_a_real_change():
    def problem(bits):
        return live(
            [box(compute=4, bandwidth=1e9)], [camera(options=[option(bits=bits, work=0.01)])]
        )

    first = solve(problem(1e5))

    def next_bandwidth(bits):
        return solve(after(problem(bits), first)).streams[0].bandwidth

    assert next_bandwidth(0.95e5) == next_bandwidth(1.05e5) == first.streams[0].bandwidth
    assert next_bandwidth(2e5) == pytest.approx(2 * first.streams[0].bandwidth)


def test_one_thread_gets_about_one_core():
    heavy = camera(options=[option(bits=1e4, work=0.5, variation=0.1)])
    assert solve(live([box(compute=8)], [heavy])).streams[0].compute == 1


@pytest.mark.parametrize("policy", Policy)
def test_no_policy_is_planned_into_starvation(policy):
    problem = live_problem(3)
    problem = replace(problem, streams=[replace(s, policies=[policy]) for s in problem.streams])
    nodes = {host.name: host for host in problem.nodes}
    for wanted, placed in zip(problem.streams, solve(problem).streams, strict=True):
        key = placed.model, placed.resolution
        chosen = next(o for o in wanted.options if (o.model, o.resolution) == key)
        shares = placed.bandwidth, placed.compute
        measured = simulate_stream(wanted, chosen, policy, nodes[placed.node], *shares)
        assert measured.frame_rate == pytest.approx(placed.frame_rate, rel=0.03)
        assert measured.aopi == pytest.approx(placed.aopi, rel=0.1)


def test_shares_follow_the_square_root_of_the_weights():
    streams = [stream(name, policies=[Policy.LCFSP], weight=w) for name, w in (("x", 1), ("y", 4))]
    light, heavy = solve(Problem(nodes=[node()], streams=streams)).streams
    assert heavy.bandwidth / light.bandwidth == pytest.approx(2)
    assert heavy.compute / light.compute == pytest.approx(2)


def test_a_faster_node_is_preferred():
    assert (
        solve(Problem(nodes=[node(), node("b", speed=3)], streams=[stream()])).streams[0].node
        == "b"
    )


@pytest.mark.parametrize(("floor", "accuracy"), [(None, 0.6), (0.7, 0.8), (0.99, 0.9)])
def test_a_stream_keeps_its_own_floor_or_comes_nearest(floor, accuracy):
    options = [
        option(resolution=10**i, accuracy=p, work=10**i) for i, p in enumerate((0.6, 0.8, 0.9))
    ]
    problem = Problem(nodes=[node()], streams=[stream(options=options, min_accuracy=floor)])
    assert solve(problem).mean_accuracy == accuracy


def test_the_queue_steps_between_zero_and_its_bound():
    assert step_queue(1, accuracy=0.5, min_accuracy=0.7) == pytest.approx(1.2)
    assert step_queue(1, accuracy=0.5, min_accuracy=0.7, gain=10) == pytest.approx(3)
    assert step_queue(0.1, accuracy=1, min_accuracy=0.7) == 0
    assert step_queue(5, accuracy=0, min_accuracy=0.7, bound=5.5) == 5.5


def test_the_warm_start_just_meets_the_floor():
    problem = uneven_problem(0, 30, 3)
    start, bound, reachable, *_ = queue_range(problem, 0.7)
    assert reachable
    assert start < bound < math.inf
    assert 0.7 <= solve(replace(problem, queue=start)).mean_accuracy < 0.71
    assert solve(replace(problem, queue=0.8 * start)).mean_accuracy < 0.7
    assert queue_range(problem, 0.1).start == 0


def test_a_floor_out_of_reach_is_reported_and_the_queue_bounded():
    problem = uneven_problem(0, 6, 2)
    start, bound, reachable, best, _ = queue_range(problem, 0.99)
    assert not reachable
    assert start == bound < 1e6
    assert solve(replace(problem, queue=bound)).mean_accuracy == pytest.approx(best, abs=0.005)
    assert not queue_range(replace(problem, nodes=[]), 0.5).reachable
