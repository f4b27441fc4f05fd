"""The worker's pure parts, on a virtual clock."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.agent.connection import WorkerClock
from freshframe_inference.budget import Budget, saving_seconds_for
from freshframe_inference.link import Echo, Upload
from freshframe_inference.protocol import OptionProfile
from freshframe_inference.worker.costs import Costs
from freshframe_inference.worker.evidence import ErrorRuns, Evidence, Option
from freshframe_inference.worker.meter import Meter

CHEAP, MIDDLE, REFERENCE = (Option("m", side) for side in (160, 320, 640))
COSTS = {CHEAP: 0.002, MIDDLE: 0.008, REFERENCE: 0.03}


def learned(verdicts, probes=40, informative=True):
    evidence = Evidence(COSTS, REFERENCE)
    for now in range(probes):
        evidence.record(verdicts, informative, now)
    return evidence


@given(st.lists(st.tuples(st.floats(0, 50), st.floats(0, 5)), min_size=1), st.floats(1, 100))
def test_a_budget_is_never_ahead_by_more_than_its_savings_and_one_frame(frames, rate):
    budget, now, spent = Budget(rate, 0), 0.0, 0.0
    for cost, idle_seconds in frames:
        now += idle_seconds
        now += budget.wait_seconds(now)
        assert spent <= rate * now + 1e-6
        budget.spend(cost, now)
        spent += cost
        assert budget.wait_seconds(now) >= cost / rate - 0.25 - 1e-6


def test_a_slow_camera_loses_none_of_its_budget_between_frames():
    budget, sent = Budget(1, 0, saving_seconds_for(1)), 0
    for tick in range(300):
        if budget.wait_seconds(tick) == 0:
            budget.spend(1.5, tick)
            sent += 1
    assert sent == 200


def test_the_age_is_the_area_under_the_sawtooth_and_rises_without_results():
    meter = Meter(0)
    for second in range(1, 11):
        meter.answered(captured_at=second - 0.2, now=second)
    totals = meter.totals(11, 0, 0)
    assert totals.age_integral / totals.aged_seconds == pytest.approx(0.7)
    assert meter.age_seconds(100) == pytest.approx(90.2)


def test_the_clock_offset_comes_from_the_quickest_echo():
    clock = WorkerClock()
    clock.observe(Echo(agent_clock=1, worker_clock=5001.001), now=1.002)
    clock.observe(Echo(agent_clock=2, worker_clock=5002.9), now=3)
    assert clock.offset_seconds == pytest.approx(5000)


@given(st.booleans(), st.integers(0, 2**63), st.floats(-1e9, 1e9), st.binary(min_size=1))
def test_uploads_round_trip(probe, number, captured_at, jpeg):
    upload = Upload(probe, number, captured_at, 256, 1920, 1080, jpeg)
    assert Upload.unpack(upload.pack()) == upload


def test_no_curve_over_resolutions_is_assumed():
    evidence = learned({CHEAP: True, MIDDLE: False})
    assert evidence.accuracy(CHEAP) > 0.95
    assert evidence.accuracy(MIDDLE) < 0.05


def test_empty_frames_are_no_evidence_but_false_alarms_are():
    prior = Evidence(COSTS, REFERENCE).accuracy(CHEAP)
    assert learned({CHEAP: True}, informative=False).accuracy(CHEAP) == prior
    assert learned({CHEAP: True}, informative=False).audited_accuracy(CHEAP) == 1
    assert learned({CHEAP: False}, informative=False).accuracy(CHEAP) < prior / 2


def test_a_change_of_scene_shows_within_three_probes_but_one_miss_is_borne():
    evidence = learned({CHEAP: True})
    assert evidence.is_firm(CHEAP)
    evidence.record({CHEAP: False}, True, 40)
    assert evidence.accuracy(CHEAP) > 0.85
    assert not evidence.is_firm(CHEAP)
    for now in (41, 42):
        evidence.record({CHEAP: False}, True, now)
    assert evidence.accuracy(CHEAP) < 0.5


def test_a_jump_in_the_count_of_objects_calls_for_probes_but_one_passer_by_does_not():
    evidence = learned({CHEAP: True})
    assert not any(evidence.notice(count) for count in [0] * 50 + [1] * 50 + [0] * 50)
    assert any(evidence.notice(5) for _ in range(5))
    assert not evidence.is_firm(CHEAP)


def test_a_new_worker_takes_over_what_was_learned():
    known = OptionProfile(
        model="m",
        resolution=160,
        accuracy=0.83,
        evidence=12,
        error_run_seconds=0,
        cpu_seconds=1,
        cpu_variation=0,
        bits=1,
    )
    evidence = Evidence(COSTS, REFERENCE)
    evidence.adopt([known])
    assert (evidence.accuracy(CHEAP), evidence.trials(CHEAP)) == pytest.approx((0.83, 12))


def test_uncertain_options_are_tried_and_settled_costlier_ones_are_not():
    assert Evidence(COSTS, REFERENCE).worth_trying(CHEAP, COSTS) == [MIDDLE]
    assert learned({CHEAP: True, MIDDLE: True}).worth_trying(CHEAP, COSTS) == []
    assert learned({CHEAP: False, MIDDLE: True}).worth_trying(MIDDLE, COSTS) == [CHEAP]


def test_errors_that_persist_give_longer_runs_than_independent_ones():
    chance, sticky, independent = random.Random(1), ErrorRuns(), ErrorRuns()
    for _ in range(100):
        sticky.observe(0.5, 0.5, correct=chance.random() < 0.05)
        independent.observe(0.5, 0.5, correct=chance.random() < 0.5)
    assert sticky.mean_seconds(0.5) > 4 * independent.mean_seconds(0.5)


def test_a_slower_node_raises_the_cost_of_every_option_alike():
    costs = Costs(COSTS)
    for _ in range(200):
        costs.served(CHEAP, cpu_seconds=0.004, overhead=0.001, bits=1000)
    assert costs.cpu_seconds(CHEAP) == pytest.approx(0.005)
    assert costs.cpu_seconds(REFERENCE) == pytest.approx(0.061)
