"""The worker's pure parts, on a virtual clock."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshframe_inference.agent.connection import WorkerClock
from freshframe_inference.link.budget import Budget, saving_seconds_for
from freshframe_inference.link.messages import Echo, Upload
from freshframe_inference.protocol import OptionProfile
from freshframe_inference.worker.budget.costs import Costs
from freshframe_inference.worker.budget.meter import Meter
from freshframe_inference.worker.budget.probe_rate import Use, claim_of, probe_share
from freshframe_inference.worker.profiling.evidence import ErrorRuns, Evidence, Variant

CHEAP, MIDDLE, REFERENCE = (Variant("m", side) for side in (160, 320, 640))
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
    assert learned({CHEAP: True}, informative=False).audited_accuracy is None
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


def serve(costs, variant, cpu_seconds, bits=1000):
    for _ in range(200):
        costs.served(variant, cpu_seconds=cpu_seconds, overhead=0.001, bits=bits)


def test_what_every_frame_costs_besides_the_model_is_added_and_not_multiplied():
    costs = Costs(COSTS, REFERENCE)
    serve(costs, CHEAP, 0.004)
    assert list(costs.all_cpu_seconds().values()) == pytest.approx([0.005, 0.011, 0.033])
    serve(costs, MIDDLE, 0.010)
    assert list(costs.all_cpu_seconds().values()) == pytest.approx([0.005, 0.011, 0.033])


def test_a_first_frame_with_no_overhead_does_not_hide_that_of_the_others():
    costs = Costs(COSTS, REFERENCE)
    costs.served(CHEAP, cpu_seconds=0.004, overhead=0, bits=1000)
    serve(costs, CHEAP, 0.004)
    assert costs.cpu_seconds(CHEAP) == pytest.approx(0.005, rel=0.01)


@pytest.mark.parametrize("served", COSTS)
@pytest.mark.parametrize("slowdown", [0.5, 2])
def test_a_change_in_a_nodes_speed_reaches_the_options_not_in_use(served, slowdown):
    costs = Costs(COSTS, REFERENCE)
    serve(costs, served, slowdown * COSTS[served])
    costs.probed({REFERENCE: slowdown * COSTS[REFERENCE]}, Use(0.1, 9000), 640)
    expected = {variant: slowdown * seconds + 0.001 for variant, seconds in COSTS.items()}
    assert costs.all_cpu_seconds() == pytest.approx(expected)


def test_the_size_of_a_frame_never_sent_lies_between_the_served_one_and_the_probe():
    costs = Costs(COSTS, REFERENCE)
    serve(costs, CHEAP, 0.002, bits=10_000)
    costs.probed({REFERENCE: 0.03}, Use(0.03, 90_000), 640)
    assert [costs.bits(side) for side in (160, 320, 640)] == pytest.approx([1e4, 3e4, 9e4])


uses = st.builds(Use, st.floats(1e-3, 1), st.floats(1e3, 1e7))


@given(uses, uses, uses, st.none() | st.floats(0.1, 60), st.integers(0, 60))
def test_probes_never_take_over_a_tenth_from_live_frames(share, frame, probe, fps, probes):
    def live_fps(given):
        return min(fps or math.inf, given[0] / frame.cpu_seconds, given[1] / frame.bits)

    taken = probe_share(share, frame, probe, fps, claim_of(learned({CHEAP: True}, probes), CHEAP))
    assert min(taken) > 0
    left = [whole - part for whole, part in zip(share, taken, strict=True)]
    assert live_fps(left) >= 0.9 * live_fps(share) * (1 - 1e-9)


def test_a_new_scene_is_learned_on_idle_capacity_and_a_known_or_empty_one_is_not():
    def cores(evidence):
        share, frame, probe = Use(0.2, 1e7), Use(0.005, 1e4), Use(0.05, 1e5)
        return probe_share(share, frame, probe, 10, claim_of(evidence, CHEAP)).cpu_seconds

    known = learned({CHEAP: True})
    assert cores(learned({CHEAP: True}, probes=5)) == pytest.approx(0.1)
    assert cores(known) == cores(learned({CHEAP: True}, informative=False)) == pytest.approx(0.02)
    for now in (40, 41, 42):
        known.record({CHEAP: False}, True, now)
    assert cores(known) == pytest.approx(0.1)


def test_a_busy_stream_is_probed_more_while_its_accuracy_is_in_doubt():
    doubtful = Evidence(COSTS, REFERENCE)
    for now in range(40):
        doubtful.record({CHEAP: now % 3 > 0}, True, now)
    assert claim_of(doubtful, CHEAP).busy > 2 * claim_of(learned({CHEAP: True}), CHEAP).busy
