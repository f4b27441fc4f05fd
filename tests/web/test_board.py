"""Trends, health and reasons, with time as an argument."""

import pytest

from freshframe.control.view import Slot, StreamView, View
from freshframe.web.health import health
from freshframe.web.room import node_rooms
from freshframe.web.trends import POINTS, SLOTS, Trends
from freshframe.web.why import explain
from tests.web.stage import condition, pool, report, resource

KEY, GATE = "default/gate", resource()


def view(heard, stream=GATE, last_result_at=None):
    return View({stream.key: StreamView(stream, None, heard, last_result_at)})


def test_a_reading_is_the_mean_since_the_last_and_starts_afresh_with_a_new_worker():
    trends = Trends()
    trends.add_view(view(report(seconds=10, results=50, aged_seconds=10, age_integral=9)), 0)
    trends.add_view(view(report(seconds=15, results=90, aged_seconds=15, age_integral=10)), 5)
    assert (trends.reading(KEY).age_seconds, trends.reading(KEY).fps) == (0.2, 8)
    trends.add_view(view(report(0.3, boot_id="b", seconds=1, results=2)), 10)
    assert (trends.reading(KEY).age_seconds, trends.reading(KEY).fps) == (0.3, None)


def test_age_keeps_rising_through_a_dead_camera_a_silent_worker_and_an_empty_successor():
    trends = Trends()
    reports = [report(1, seconds=1), report(6, seconds=6), None, report(None, boot_id="b")]
    for step, heard in enumerate(reports):
        trends.add_view(view(heard, last_result_at=99), 100 + 5 * step)
    series = trends.series(KEY, 116)
    assert (series.seconds_ago, series.age_seconds) == ([16, 11, 6, 1], [1, 6, 11, 16])
    assert series.accuracy == [None] * 4


def test_trends_are_bounded_and_forget_what_has_gone():
    trends, edge_pool = Trends(), pool().resource
    for step in range(2 * POINTS):
        trends.add_view(view(report(step, seconds=step)), 5 * step)
    for index in range(2 * SLOTS):
        trends.add_slot(Slot(index, edge_pool, (), {}))
    assert trends.series(KEY, 0).age_seconds == list(range(POINTS, 2 * POINTS))
    assert [slot.index for slot in trends.slots("default")] == list(range(SLOTS, 2 * SLOTS))

    trends.add_view(view(report(7), resource(uid="made again")), 10**6)
    series = trends.series(KEY, 10**6)
    assert (series.seconds_ago, series.age_seconds, trends.slots("default")) == ([0], [7], ())
    trends.add_view(View(), 2 * 10**6)
    assert trends.series(KEY, 0).age_seconds == []


def test_a_view_that_comes_too_soon_is_taken_later_and_once():
    trends, second = Trends(), view(report(2, seconds=1))
    trends.add_view(view(report(1)), 0)
    for now in (0.5, 2, 9):
        trends.add_view(second, now)
    assert trends.series(KEY, 9).seconds_ago == [9, 7]


@pytest.mark.parametrize(
    ("reason", "also", "had_result", "phase"),
    [
        ("Timeout", "SourceConnected", True, "CameraDown"),
        ("Unauthorized", "SourceConnected", False, "CameraDown"),
        ("AgentNotConnected", "SourceConnected", True, "CameraDown"),
        ("AgentNotConnected", "SourceConnected", False, "Starting"),
        ("Connecting", "SourceConnected", False, "Starting"),
        ("InsufficientCompute", "Scheduled", False, "Waiting"),
        ("ModelNotFound", "Ready", False, "Failing"),
        ("Stale", "Ready", True, "Stale"),
    ],
)
def test_the_phase_follows_the_cause(reason, also, had_result, phase):
    unmet = (condition(kind, "False", reason, "why") for kind in ("Ready", also))
    found = health(resource(KEY, *unmet).status, had_result)
    assert (found.phase, found.reason, found.message) == (phase, reason, "why")


def test_each_option_gets_the_reason_that_it_lost():
    planned = pool()
    options = explain(GATE, planned).options
    assert [option.verdict for option in options] == ["LessAccurate", "Chosen", "Staler"]
    assert options[1].aopi_seconds == planned.plan.streams[0].aopi < options[2].aopi_seconds
    assert explain(GATE, pool(policies=("FCFS",))).options[2].verdict == "TooCostly"
    floored = explain(GATE, pool(min_accuracy=0.905)).options
    assert [option.verdict for option in floored] == ["BelowFloor", "BelowFloor", "Chosen"]
    assert explain(resource("default/unplanned"), planned) is None


@pytest.mark.parametrize(
    ("measured", "machine_millis", "expected"),
    [
        ({}, None, (4, "Cpu")),
        ({"bandwidth_bps": 1_500_000}, None, (1, "Bandwidth")),
        ({"cpu_millis": 450}, None, (0, "Cpu")),
        ({"agent_cpu_millis": 920}, 2000, (1, "Machine")),
        ({"fps": 0}, 2000, (None, None)),
    ],
)
def test_room_is_what_is_unused_over_what_a_serving_camera_uses(measured, machine_millis, expected):
    """The node has 400m and 4 Mbit/s, of which the one camera uses 80m and 0.8 Mbit/s."""
    now = GATE.status.measured.model_copy(update=measured)
    stream = GATE.model_copy(update={"status": GATE.status.model_copy(update={"measured": now})})
    (room,) = node_rooms(pool(), [StreamView(stream)], machine_millis)
    assert (room.more_cameras, room.limit) == expected
