"""What the planner and the queue are told of a stream that watches."""

from dataclasses import replace

import pytest

from freshframe.control.planning.estimate import assignment_status, measure, slot_accuracy
from freshframe.control.runtime import Node
from freshframe.control.view import PoolView
from freshframe.control.writing.conditions import pool_aspects
from freshframe.control.writing.status import pool_status, with_stream_status
from freshframe.web.why import explain
from freshframe_inference.protocol import Activity, Totals
from tests.control.states import planned, pool, report, serving, stream


def watching(share):
    profile = report().profile
    looks = {"look_cpu_seconds": 0.015, "look_bits": 1e5}
    known = {
        "options": tuple(option.model_copy(update=looks) for option in profile.options),
        "activity": Activity(share=share, drift_rate=0.2, frame_cpu_seconds=0.001),
    }
    return serving(profile=profile.model_copy(update=known))


def test_a_quiet_stream_asks_for_little_and_may_burst():
    busy, quiet = (planned(pool(), watching(a))[1].decision.assignment.setting for a in (1, 0))
    assert quiet.cpu_millis <= 20 < 50 <= busy.cpu_millis
    assert quiet.cpu_limit_millis >= 10 * quiet.cpu_millis


def test_a_new_stream_starts_with_no_ceiling_unless_it_goes_frame_by_frame():
    watches, plain = (
        planned(pool(), stream(mode=mode))[1].decision.assignment
        for mode in ("Watch", "FrameByFrame")
    )
    assert watches.setting.resolution == 3840
    assert (plain.setting.resolution, plain.setting.cpu_limit_millis) == (256, None)
    assert plain.stream.watch is None


def test_a_worker_that_does_not_watch_is_planned_frame_by_frame():
    assert planned(pool(), serving())[0].problem.streams[0].activity is None


def test_a_slot_with_nothing_in_view_does_not_feed_the_queue():
    _, state = planned(pool(), serving(accuracy=0.9), slot_ends_at=30)
    assert slot_accuracy([(state, Totals(results=50))]) is None
    assert slot_accuracy([(state, Totals(results=50, results_with_objects=5))]) == 0.9


@pytest.mark.parametrize(("with_objects", "is_stale"), [(0, False), (16, True)])
def test_a_failed_audit_ages_only_a_slot_in_which_something_was_there(with_objects, is_stale):
    activity = Activity(share=0.8, drift_rate=0.2, frame_cpu_seconds=0.001)
    profile = report().profile.model_copy(update={"activity": activity})
    totals = Totals(
        seconds=5, results=16, results_with_objects=with_objects, aged_seconds=5, age_integral=0.75
    )
    measured = measure(serving(profile=profile, accuracy=0), totals)
    assert measured.aopi_seconds > 1 if is_stale else measured.aopi_seconds == 0.15


def test_a_move_must_pay_for_its_workers_start_where_cpu_is_scarce():
    def cost(millis, slot):
        nodes = [Node(name, millis, 10**7) for name in "ab"]
        return planned(pool(slot=slot), watching(1), nodes=nodes)[0].problem.move_cost

    assert cost(10, "10s") > 3
    assert cost(1000, "10s") == cost(20, "5m") == 0.3


def test_the_worker_is_told_the_plans_pace_and_the_status_shows_it():
    state = planned(pool(), watching(0))[1]
    pace, shown = state.decision.setting.pace, assignment_status(state)
    assert pace.search_resolution == max(o.resolution for o in state.telemetry.profile.options)
    assert shown.followed_fps == pytest.approx(1 / pace.frame_seconds, rel=0.1)
    assert shown.borrowed_cpu == f"{pace.borrowed_millis}m" != "0m"


def test_a_stream_that_has_shown_nothing_has_no_figures_and_adds_none_to_its_pool():
    planned_pool, state = planned(pool(), stream())
    shown = assignment_status(state)
    assert shown.predicted_aopi_seconds is shown.looks_per_second is None
    assert pool_status(planned_pool).predicted_aopi_seconds is None
    view = PoolView(planned_pool.resource, planned_pool.problem, planned_pool.plan, 0)
    assert explain(with_stream_status(state, planned_pool, False), view) is None


@pytest.mark.parametrize(
    ("floor", "audits", "reason"),
    [(70, 2, "AboveFloor"), (95, 2, "FloorUnverified"), (95, 400, "AboveFloor")],
)
def test_a_floor_that_few_audits_cannot_verify_says_so(floor, audits, reason):
    made = planned(pool(minAccuracyPercent=floor), watching(1))[0]
    made = replace(made, queue=replace(made.queue, long_term_accuracy=0.96), audits=audits)
    assert pool_aspects(made)["AccuracyMet"].reason == reason
