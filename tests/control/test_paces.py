"""The pace that a worker is told of."""

from dataclasses import replace

import pytest

from freshframe.control.planning.estimate import Method
from freshframe.control.planning.paces import pace_of
from freshframe.planner import Pace, solve
from freshframe_inference.protocol import Setting
from tests.planner.builders import box, live
from tests.planner.test_watching import watcher

STREAM = watcher("s", 1)


def told(frame_seconds, borrowed_compute, earlier=None):
    (placed,) = solve(live([box()], [STREAM])).streams
    pace = Pace(
        frame_seconds=frame_seconds,
        look_seconds=1,
        borrowed_compute=borrowed_compute,
        audit_compute=0,
    )
    setting = earlier and Setting(
        model="m", resolution=1, policy="OnDemand", cpu_millis=1, bandwidth_bps=1, pace=earlier
    )
    return pace_of(replace(placed, pace=pace), STREAM, Method(), setting)


def test_noise_leaves_a_pace_as_it_is():
    first = told(0.2, 0.1)
    assert told(0.204, 0.11, first) == first


@pytest.mark.parametrize(("frame_seconds", "borrowed_millis"), [(0.1, 100), (0.2, 50), (0.2, 0)])
def test_a_real_change_is_told(frame_seconds, borrowed_millis):
    pace = told(frame_seconds, borrowed_millis / 1000, told(0.2, 0.1))
    assert (pace.frame_seconds, pace.borrowed_millis) == (frame_seconds, borrowed_millis)
