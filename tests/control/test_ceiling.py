"""The ceiling for bursts, against a kernel that hands out CPU a period at a time."""

import random

from hypothesis import given
from hypothesis import strategies as st

from freshframe.control.planning.ceiling import with_ceiling
from freshframe_inference.protocol import Activity
from tests.control.states import SETTING, report

WATCHING = SETTING.model_copy(update={"cpu_millis": 20, "cpu_limit_millis": 1000})


def profile(slowness=1, frame_rate=10):
    activity = Activity(share=0, drift_rate=0.2, frame_cpu_seconds=0.001)
    known = {"activity": activity, "frame_rate": frame_rate}
    return report(slowness=slowness).profile.model_copy(update=known)


def limit(known, earlier=None, **changes):
    return with_ceiling(WATCHING.model_copy(update=changes), known, earlier).cpu_limit_millis


def test_it_follows_the_planned_resolution_and_the_share():
    assert limit(profile()) < limit(profile(), resolution=640) <= 1000
    assert limit(profile()) < 800 <= limit(profile(), cpu_millis=800)


def test_it_is_all_that_the_threads_can_use_without_costs_and_on_a_device():
    assert (
        limit(None) == limit(profile(frame_rate=None)) == limit(profile(), device_millis=5) == 1000
    )
    assert limit(profile(), cpu_limit_millis=None) is None


@given(st.floats(0.05, 20), st.integers(1, 60), st.integers(1, 10), st.floats(0, 1))
def test_no_period_of_a_visit_uses_more(slowness, frame_rate, earlier, phase):
    known = profile(slowness, frame_rate)
    costs = {option.resolution: option.cpu_seconds for option in known.options}
    used = [0.0] * 60
    jobs = [((n + phase) / frame_rate, costs[256] + 0.001) for n in range(5 * frame_rate)]
    free_at = 0
    for due, seconds in sorted([*jobs, (phase, costs[640])]):
        start = max(due, free_at)
        free_at = start + seconds
        for period in range(len(used)):
            used[period] += max(min(free_at, (period + 1) / 10) - max(start, period / 10), 0)
    before = WATCHING.model_copy(update={"cpu_limit_millis": 100 * earlier})
    assert 10_000 * max(used) <= limit(known, before) + 1e-6


def test_noisy_costs_do_not_move_it():
    noise = random.Random(1)
    for slowness in (0.3, 0.5, 0.8, 1, 1.3):
        first = with_ceiling(WATCHING, profile(slowness), None)
        later = {limit(profile(slowness * noise.uniform(0.9, 1.1)), first) for _ in range(20)}
        assert later == {first.cpu_limit_millis}
