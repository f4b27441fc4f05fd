"""How a share is spent on looks, and how a look is made to fit it."""

import random

import pytest

from freshframe_inference.imaging.geometry import share_inside
from freshframe_inference.protocol import FRAME_SHARE
from freshframe_inference.watching.framing import Framing
from freshframe_inference.worker.budget.pacing import LookCost, LookPacer, Savings

COST = LookCost(seconds=0.02, pixel_seconds=1e-7)
IN_DEBT = Savings(cores=0.01, level=-0.2, seconds=10)


def test_a_debt_is_repaid_from_all_that_frames_leave_once_they_are_held_back():
    demand = LookPacer().after_look(IN_DEBT._replace(frame_cores=2 * IN_DEBT.cores), COST, now=0)
    assert demand.urgent_after_seconds == pytest.approx(2 / (1 - FRAME_SHARE))
    assert 0.002 / IN_DEBT.frame_seconds(0.002, planned=0.1) == pytest.approx(
        FRAME_SHARE * IN_DEBT.cores
    )


def test_a_demand_is_revised_when_the_share_grows_and_not_otherwise():
    pace = LookPacer()
    assert pace.revised(IN_DEBT, COST, now=0) is None
    first = pace.after_look(IN_DEBT, COST, now=0)
    assert first.most_pixels == 100_000
    assert pace.revised(IN_DEBT._replace(level=-0.15), COST, now=1) is None
    revised = pace.revised(Savings(0.2, 0.1, 10), COST, now=1.5)
    assert (revised.after_seconds, revised.most_pixels) == (0, None)


def test_a_quiet_stream_on_the_least_share_can_pay_for_a_whole_look():
    demand = LookPacer().after_look(Savings(0.01, 1, 10), COST, now=0)
    assert demand.urgent_after_seconds == 0
    assert demand.most_pixels > 640 * 480


@pytest.mark.parametrize("fixed_size", [None, (640, 640)])
def test_a_look_that_is_too_dear_shows_the_same_objects_smaller(fixed_size):
    rng, framing, lowered = random.Random(1), Framing((1920, 1080), 1920, fixed_size), 0
    for _ in range(200):
        corners = [(rng.uniform(0, 0.95), rng.uniform(0, 0.9)) for _ in range(rng.randint(1, 8))]
        boxes = [(x, y, x + 0.008, y + 0.04) for x, y in corners]
        calls = framing.plan(framing.around(box, framing.wanted_for(box)) for box in boxes)
        cost = sum(map(framing.cost, calls))
        assert framing.within(cost, calls) == (framing, calls)
        lower, fewer = framing.within(rng.uniform(0, cost), calls)
        assert all(any(share_inside(box, call.box) > 0.99 for call in fewer) for box in boxes)
        assert lower == framing or sum(map(lower.cost, fewer)) < cost
        assert lower.ceiling >= max(framing.resolution(call.wanted) for call in calls) / 2 - 1
        lowered += lower != framing
    assert lowered > 80
