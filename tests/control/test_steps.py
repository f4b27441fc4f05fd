"""The controller's decisions, from made-up observations on a virtual clock."""

from dataclasses import replace

import pytest

from freshframe.control.planning import pool_plan
from freshframe.control.planning.estimate import setting_of
from freshframe.control.planning.nodes import nodes_by_pool
from freshframe.control.reading import telemetry
from freshframe.control.reading.resolve import resolve
from freshframe.control.reading.telemetry import heard, missed
from freshframe.control.runtime import Node, World
from freshframe.control.state import Resolved
from freshframe.control.writing.conditions import conditions_of, stream_aspects
from freshframe.control.writing.orders import assignment_due, order_for, worker_to_leave
from freshframe.control.writing.status import with_pool_status, with_stream_status
from freshframe.resources import Metadata, VideoStream
from freshframe.resources.catalogue import CATALOGUE
from freshframe_inference.protocol import State, Totals
from tests.control.states import GOOD, NEW, OLD, planned, pool, report, serving, stream


def test_a_move_makes_before_it_breaks():
    moving = heard(stream(OLD, NEW, node="b"), OLD, report(), 1)
    moving = heard(moving, NEW, report(agent=False, setting=None, profile=None), 1)
    _, moving = planned(pool(), moving, nodes=[Node("b", 200)])
    order = order_for(moving)
    assert (order.serving, order.retire, worker_to_leave(moving, order)) == (None, (), None)
    assert assignment_due(moving).prior == report().profile

    moving = heard(moving, NEW, report(agent=False), 2)
    order = order_for(moving)
    assert (order.serving, order.retire, worker_to_leave(moving, order)) == (NEW, (), OLD)

    assert order_for(heard(moving, NEW, report(), 3)).retire == (OLD,)


@pytest.mark.parametrize("reachable", [True, False])
def test_a_silent_worker_is_replaced_only_if_it_should_answer_and_is_kept_meanwhile(reachable):
    worker = replace(OLD, should_answer=reachable)
    quiet = missed(serving(worker), worker, 5)
    assert stream_aspects(quiet, None)["Ready"].ok
    quiet = missed(quiet, worker, 100)
    assert stream_aspects(quiet, None)["Ready"].reason == "WorkerUnreachable"
    assert (order_for(quiet).target, order_for(quiet).retire) == (None if reachable else worker, ())


def test_evidence_is_never_replaced_by_less_from_a_worker_that_started_blank():
    def evidence(state):
        return [(option.accuracy, option.evidence) for option in state.telemetry.profile.options]

    restarted = heard(serving(evidence=35), OLD, report(boot_id="next", evidence=0, slowness=2), 1)
    assert evidence(restarted) == [(0.6, 35), (1, 35)]
    assert restarted.telemetry.profile.options[0].cpu_seconds == 2 * 256**2 / 2e7
    caught_up = heard(restarted, OLD, report(boot_id="next", evidence=34), 2)
    new_scene = heard(caught_up, OLD, report(boot_id="next", evidence=2), 3)
    assert evidence(new_scene) == [(0.6, 2), (1, 2)]


def test_every_option_that_a_spec_can_name_is_planned_and_more_are_refused():
    def with_models(count):
        models = {
            f"m{n}": CATALOGUE["yolox-nano"].model_copy(update={"metadata": Metadata(name=f"m{n}")})
            for n in range(count)
        }
        resource = stream(resolutions=sides).resource
        return resolve(
            resource, {"default": pool().resource}, World((), models, (), ()), Resolved()
        )

    sides = list(range(64, 64 * 17, 64))
    assert with_models(9).fault.reason == "TooManyOptions"
    [option, _] = (profile := report().profile).options
    options = [
        option.model_copy(update={"model": f"m{n}", "resolution": side})
        for n in range(8)
        for side in sides
    ]
    wide = serving(profile=profile.model_copy(update={"options": options}))
    edge, _ = planned(pool(), replace(wide, resolved=with_models(8)))
    assert len(edge.problem.streams[0].options) == 128


def test_a_worker_is_cold_as_soon_as_its_restart_is_seen():
    before = serving()
    restarted = replace(before, stream=replace(before.stream, workers=(replace(OLD, restarts=1),)))
    assert order_for(telemetry.followed(before, before, 1)).warm
    assert order_for(telemetry.followed(restarted, before, 1)).starting


def test_a_restarted_workers_counters_do_not_count_backwards():
    counted = stream(OLD)
    for now, (boot, results) in enumerate([("a", 100), ("a", 130), ("b", 2), ("b", 7)]):
        counted = heard(counted, OLD, report(boot_id=boot, totals=Totals(results=results)), now)
    assert telemetry.totals_so_far(counted, 4).results == 35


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
    aspects = stream_aspects(stream(**spec), None)
    assert aspects["Ready"].reason == aspects["Scheduled"].reason == reason


def test_a_transition_time_moves_only_with_the_status():
    resource = stream().resource
    (first,) = conditions_of(resource, {"Ready": GOOD})
    first = first.model_copy(update={"last_transition_time": "2000-01-01T00:00:00Z"})
    status = resource.status.model_copy(update={"conditions": (first,)})
    resource = resource.model_copy(update={"status": status})
    (same,) = conditions_of(resource, {"Ready": State(ok=True, reason="Other")})
    (flipped,) = conditions_of(resource, {"Ready": State(ok=False, reason="Other")})
    assert same.last_transition_time == first.last_transition_time != flipped.last_transition_time


def test_the_queue_takes_measured_accuracy_once_a_slot_and_outlives_the_controller():
    edge, gate = pool(status={"queue": 1.0, "slots": 50}), serving()
    for _ in range(3):
        edge, gate = planned(edge, gate)
    assert edge.queue.length == 1.0
    totals = Totals(results=50, frames=50, audits=10, audits_correct=5)
    gain = edge.queue.range.gain
    edge, gate = planned(edge, heard(gate, OLD, report(totals=totals), 30), slot_ends_at=30)
    assert edge.queue.length == pytest.approx(1 + 0.2 * max(1, gain / 4))

    stored = VideoStream.model_validate(with_stream_status(gate, edge, True).to_dict())
    restored = pool_plan.restored_decision(stored).placement
    assert (restored.node, setting_of(restored, bursts=True)) == (
        "a",
        gate.decision.assignment.setting,
    )
    assert telemetry.restored(stored, 31).profile == gate.telemetry.profile

    edited = stored.to_dict()
    edited["status"]["assignment"]["resolution"] = 0
    assert pool_plan.restored_decision(VideoStream.model_validate(edited)).placement is None
    queue = pool_plan.restored_pool(with_pool_status(edge), 31).queue
    assert queue.length == pytest.approx(edge.queue.length, abs=1e-4)


def test_the_queue_starts_where_the_plan_meets_the_floor():
    gate = stream(OLD, node=None)
    gate = heard(gate, OLD, report(), 0)
    edge, gate = planned(pool(minAccuracyPercent=90), gate, nodes=[Node("a", 50, 10**7)])
    assert edge.queue.length > 0
    assert gate.placement.resolution == 640


def test_a_dead_camera_gives_its_share_back_until_it_returns():
    dead = heard(serving(), OLD, report(source=State(ok=False, reason="Stalled")), 30)
    edge, dead = planned(pool(), dead, slot_ends_at=30)
    _, back = planned(edge, heard(dead, OLD, report(totals=Totals(results=2, frames=1)), 31))
    assert dead.placement.compute < back.placement.compute


def test_a_worker_that_reports_nonsense_does_not_fail_the_pool():
    edge, *_ = planned(pool(), serving(name="wrong", slowness=-1), stream(OLD, name="right"))
    assert edge.failure is None
    assert len(edge.plan.streams) == 2


def test_a_node_serves_the_pool_that_names_it_most_closely():
    fast, plain = Node("fast", 1, labels={"tier": "fast"}), Node("plain", 1)
    pools = [pool().resource, pool("fast", nodeSelector={"tier": "fast"}).resource]
    assert nodes_by_pool(pools, [fast, plain]) == {"fast": [fast], "default": [plain]}


@pytest.mark.parametrize(("slowness", "ratio"), [(4, 4), (1.1, 1)])
def test_node_speeds_come_from_the_same_work_on_both(slowness, ratio):
    edge, *_ = planned(pool(), serving(), serving(NEW, "yard", slowness=slowness))
    speeds = edge.speeds.by_node
    assert speeds.get("a", 1) / speeds.get("b", 1) == pytest.approx(ratio)
