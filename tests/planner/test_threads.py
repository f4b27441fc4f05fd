from dataclasses import replace

import pytest

from freshframe.planner import Policy, predict, solve
from freshframe.simulator.events import simulate_stream
from tests.planner.builders import after, box, camera, check_plan, live, option, stream

HEAVY = option(accuracy=0.95, bits=1e5, work=0.05, variation=0.1)


def heavy(name="s", **fields):
    return camera(name, **{"options": [HEAVY], "max_threads": 4} | fields)


def threads_of(cores, *streams):
    return [placed.threads for placed in solve(live([box(compute=cores)], streams)).streams]


def test_threads_go_to_long_jobs_and_only_where_cores_are_idle():
    assert [threads_of(cores, heavy()) for cores in (1, 1.4, 2, 3, 16)] == [[1], [1], [2], [3], [4]]
    assert threads_of(16, heavy(max_threads=2), camera("light", max_threads=4)) == [2, 1]
    assert threads_of(2, heavy("a"), heavy("b")) == [1, 1]
    assert threads_of(4, heavy("a"), heavy("b")) == [2, 2]


def test_a_thread_is_kept_on_a_little_less_room_than_it_was_given_on():
    problem = live([box(compute=1.6)], [heavy()])
    tighter = replace(after(problem, solve(problem)), nodes=[box(compute=1.4)])
    assert solve(tighter).streams[0].threads == 2


def test_the_measured_gain_shortens_the_age_and_lifts_the_cap_of_one_core():
    plans = []
    for parallelism in (1, 1.8):
        problem = live([box(compute=2)], [heavy(frame_rate=30, parallelism=parallelism)])
        check_plan(problem, plan := solve(problem))
        plans += plan.streams
    one, two = plans
    assert one.compute <= 1 < 1.5 < two.compute
    assert two.aopi < 0.65 * one.aopi


@pytest.mark.parametrize(("cores", "quota"), [(0.3, None), (1.2, None), (2, None), (0.4, 0.1)])
def test_the_age_of_a_parallel_job_matches_the_simulation(cores, quota):
    wanted, host = heavy(frame_rate=30, parallelism=1.8), box(quota_period_seconds=quota)
    point = wanted, HEAVY, Policy.ON_DEMAND, host, 1e7, cores
    assert predict(*point).aopi == pytest.approx(
        simulate_stream(*point, frames=4000).aopi, rel=0.05
    )


def test_threads_need_a_paced_stream():
    with pytest.raises(ValueError, match="needs a frame rate"):
        stream(parallelism=2)
