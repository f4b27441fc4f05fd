"""The controller's decisions, from made-up observations on a virtual clock."""

import pytest

from freshframe.control.conditions import conditions_of, stream_aspects
from freshframe.control.estimate import Method, node_speeds, nodes_by_pool
from freshframe.control.orders import assignment_due, order_for, worker_to_leave
from freshframe.control.runtime import Node, Placement, Stream, Worker
from freshframe.control.slots import PoolSlots
from freshframe.control.status import pool_status, stream_status
from freshframe.control.track import Track
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import (
    OptionProfile,
    Profile,
    Report,
    Setting,
    SourceInfo,
    State,
    Totals,
)

GOOD = State(ok=True, reason="Good")
SETTING = Setting(
    model="yolox-nano", resolution=256, policy="OnDemand", cpu_millis=100, bandwidth_bps=10**6
)
OLD, NEW = Worker("old", "a", "http://old"), Worker("new", "b", "http://new")
NODES = [Node("a", 200, 10**7)]


def pool(name="default", **spec):
    return EdgePool.model_validate({"metadata": {"name": name}, "spec": spec})


def track(*workers, name="gate", node="a", **spec):
    resource = VideoStream.model_validate(
        {"metadata": {"name": name, "generation": 1}, "spec": {"source": {"url": "a.mp4"}, **spec}}
    )
    made = Track(Stream(resource), 0)
    made.see(Stream(resource, workers), 0)
    made.placement = Placement(node, SETTING)
    made.admit({"default": pool()}, CATALOGUE)
    return made


def report(agent=True, slowness=1, **changes):
    options = [
        OptionProfile(
            model="yolox-nano",
            resolution=side,
            accuracy=accuracy,
            evidence=20,
            error_run_seconds=0,
            cpu_seconds=slowness * side**2 / 2e7,
            cpu_variation=0.1,
            bits=side**2,
        )
        for side, accuracy in [(256, 0.6), (640, 1)]
    ]
    fields = {
        "boot_id": "boot",
        "setting": SETTING,
        "models": GOOD,
        "agent_connected": agent,
        "source": GOOD,
        "source_info": SourceInfo(codec="h264", width=640, height=360, fps=10),
        "totals": Totals(results=1),
        "age_seconds": 0.1,
        "profile": Profile(reference_model="yolox-nano", frame_rate=10, options=options),
    }
    return Report(**fields | changes)


def test_a_move_makes_before_it_breaks():
    moving = track(OLD, NEW, node="b")
    moving.hear(OLD, report(), 1)
    moving.hear(NEW, report(agent=False, setting=None, profile=None), 1)
    order = order_for(moving, 1, True)
    assert (order.serving, order.retire, worker_to_leave(moving, order)) == (None, (), None)
    assert assignment_due(moving).prior == report().profile

    moving.hear(NEW, report(agent=False), 2)
    order = order_for(moving, 2, True)
    assert (order.serving, order.retire, worker_to_leave(moving, order)) == (NEW, (), OLD)

    moving.hear(NEW, report(), 3)
    assert order_for(moving, 3, True).retire == (OLD,)


def test_one_missed_report_retires_nothing_and_a_long_silence_only_if_others_answer():
    quiet = track(OLD)
    quiet.hear(OLD, report(), 0)
    quiet.hear(OLD, None, 5)
    assert stream_aspects(quiet, None)["Ready"].ok
    quiet.hear(OLD, None, 100)
    assert stream_aspects(quiet, None)["Ready"].reason == "WorkerUnreachable"
    assert order_for(quiet, 100, others_answer=False).retire == ()
    assert order_for(quiet, 100, others_answer=True).retire == (OLD,)


def test_a_restarted_workers_counters_do_not_count_backwards():
    counted = track(OLD)
    for now, (boot, results) in enumerate([("a", 100), ("a", 130), ("b", 2), ("b", 7)]):
        counted.hear(OLD, report(boot_id=boot, totals=Totals(results=results)), now)
    assert counted.close_window(4).results == 35


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"models": ["nope"]}, "UnknownModel"),
        ({"pool": "nope"}, "UnknownPool"),
        ({"task": "SemanticSegmentation"}, "ModelNotFound"),
        ({"task": "SemanticSegmentation", "models": ["yolox-s"]}, "TaskMismatch"),
    ],
)
def test_a_stream_that_cannot_be_planned_says_why(spec, reason):
    aspects = stream_aspects(track(**spec), None)
    assert aspects["Ready"].reason == aspects["Scheduled"].reason == reason


def test_a_transition_time_moves_only_with_the_status():
    resource = track().resource
    (first,) = conditions_of(resource, {"Ready": GOOD})
    first = first.model_copy(update={"last_transition_time": "2000-01-01T00:00:00Z"})
    status = resource.status.model_copy(update={"conditions": (first,)})
    resource = resource.model_copy(update={"status": status})
    (same,) = conditions_of(resource, {"Ready": State(ok=True, reason="Other")})
    (flipped,) = conditions_of(resource, {"Ready": State(ok=False, reason="Other")})
    assert same.last_transition_time == first.last_transition_time != flipped.last_transition_time


def test_the_queue_takes_measured_accuracy_once_a_slot_and_outlives_the_controller():
    stream, saved = track(OLD), pool().model_dump() | {"status": {"queue": 1.0, "slots": 50}}
    slots = PoolSlots(EdgePool.model_validate(saved), Method(), 0)
    stream.hear(OLD, report(), 0)
    for _ in range(3):
        slots.plan_if_changed(NODES, [stream])
    assert slots.queue == 1.0
    stream.hear(OLD, report(totals=Totals(results=50, frames=50, audits=10, audits_correct=5)), 30)
    slots.end_slot([stream], 30)
    assert slots.queue == pytest.approx(1 + 0.2 * max(1, slots.reach.gain / 4))

    resource = stream.resource.model_copy(update={"status": stream_status(stream, slots, True)})
    restored = Track(Stream(VideoStream.model_validate(resource.to_dict())), 31)
    assert (restored.placement, restored.profile) == (stream.placement, stream.profile)
    next_pool = pool().model_copy(update={"status": pool_status(slots)})
    assert PoolSlots(next_pool, Method(), 31).queue == pytest.approx(slots.queue, abs=1e-4)


def test_the_queue_starts_where_the_plan_meets_the_floor():
    stream, slots = track(OLD), PoolSlots(pool(minAccuracyPercent=90), Method(), 0)
    stream.hear(OLD, report(), 0)
    stream.placement = None
    slots.plan_if_changed([Node("a", 50, 10**7)], [stream])
    assert slots.queue > 0
    assert stream.placement.setting.resolution == 640


def test_a_dead_camera_gives_its_share_back_until_it_returns():
    dead, slots = track(OLD), PoolSlots(pool(), Method(), 0)
    dead.hear(OLD, report(), 0)
    dead.hear(OLD, report(source=State(ok=False, reason="Stalled")), 30)
    slots.end_slot([dead], 30)
    slots.plan_if_changed(NODES, [dead])
    idle_millis = dead.placement.setting.cpu_millis
    dead.hear(OLD, report(totals=Totals(results=2, frames=1)), 31)
    slots.plan_if_changed(NODES, [dead])
    assert idle_millis < dead.placement.setting.cpu_millis


def test_a_worker_that_reports_nonsense_does_not_fail_the_pool():
    wrong, right = track(OLD, name="wrong"), track(OLD, name="right")
    wrong.hear(OLD, report(slowness=-1), 0)
    slots = PoolSlots(pool(), Method(), 0)
    slots.plan_if_changed(NODES, [wrong, right])
    assert slots.failure is None
    assert len(slots.plan.streams) == 2


def test_a_node_serves_the_pool_that_names_it_most_closely():
    fast, plain = Node("fast", 1, labels={"tier": "fast"}), Node("plain", 1)
    pools = [pool(), pool("fast", nodeSelector={"tier": "fast"})]
    assert nodes_by_pool(pools, [fast, plain]) == {"fast": [fast], "default": [plain]}


@pytest.mark.parametrize(("slowness", "ratio"), [(4, 4), (1.1, 1)])
def test_node_speeds_come_from_the_same_work_on_both(slowness, ratio):
    here, there = track(OLD), track(NEW, node="b")
    here.hear(OLD, report(), 0)
    there.hear(NEW, report(slowness=slowness), 0)
    speeds = node_speeds([here, there])
    assert speeds.get("a", 1) / speeds.get("b", 1) == pytest.approx(ratio)
