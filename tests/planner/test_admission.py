"""Who waits when not all fit, and why."""

import pytest

from freshframe.planner import SOLVERS, Problem, solve
from tests.planner.builders import after, box, camera, live, node, option, stream


def homes(plan):
    return {placed.name: placed.node for placed in plan.streams}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("nodes", "waiting", "reason"),
    [
        ([], stream(), "NoNodes"),
        ([node()], stream(allowed_nodes=["b"]), "NoAllowedNode"),
        ([node()], stream(options=[option(accuracy=0)]), "NoUsableOption"),
        ([node()], stream(options=[]), "NoUsableOption"),
        ([node(compute=0)], stream(), "InsufficientCompute"),
        ([node()], stream(compute_overhead=2, max_compute=1), "InsufficientCompute"),
        ([node(bandwidth=0)], stream(), "InsufficientBandwidth"),
        ([box(bandwidth=100)], camera(), "InsufficientBandwidth"),
        ([node(memory=1)], stream(memory=2), "InsufficientMemory"),
        ([node(slots=0)], stream(), "TooManyStreams"),
    ],
)
def test_a_waiting_stream_names_the_limit(solver, nodes, waiting, reason):
    plan = solve(Problem(nodes=nodes, streams=[waiting]), solver)
    assert not plan.streams
    assert [unplaced.reason for unplaced in plan.unplaced] == [reason]


def test_every_stream_takes_a_grain():
    plan = solve(live([box(compute=0.03)], [camera(name) for name in "wxyz"]))
    assert [placed.compute for placed in plan.streams] == [0.01] * 3
    assert (plan.unplaced[0].name, plan.unplaced[0].reason) == ("z", "InsufficientCompute")


def test_the_lowest_weight_waits_even_if_it_was_running():
    running = solve(live([box(slots=2)], [camera("low"), camera("mid", weight=2)]))
    streams = [camera("low"), camera("mid", weight=2), camera("high", weight=3)]
    plan = solve(after(live([box(slots=2)], streams), running))
    assert [waiting.name for waiting in plan.unplaced] == ["low"]


def test_among_equals_a_running_stream_keeps_its_place():
    running = solve(live([box(slots=1)], [camera("old")]))
    plan = solve(after(live([box(slots=1)], [camera("new"), camera("old")]), running))
    assert homes(plan) == {"old": "a"}


def test_a_heavier_newcomer_takes_the_free_node_and_pushes_nobody():
    nodes = [box("a", slots=1), box("b", slots=1)]
    running = solve(live(nodes[:1], [camera("old")]))
    plan = solve(after(live(nodes, [camera("new", weight=5), camera("old")]), running))
    assert homes(plan) == {"old": "a", "new": "b"}


def test_a_stream_makes_way_for_one_that_can_run_nowhere_else():
    nodes = [box("a", slots=1), box("b", slots=1)]
    running = solve(live(nodes[:1], [camera("free")]))
    plan = solve(after(live(nodes, [camera("free"), camera("tied", allowed_nodes=["a"])]), running))
    assert homes(plan) == {"free": "b", "tied": "a"}


def test_a_hopeless_stream_costs_the_others_nothing():
    alone = solve(Problem(nodes=[node()], streams=[stream()]))
    blind = stream("blind", options=[option(accuracy=0)], weight=9)
    assert solve(Problem(nodes=[node()], streams=[blind, stream()])).streams == alone.streams
