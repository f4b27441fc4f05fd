"""Each baseline does what its description says."""

import sys
from dataclasses import replace

import pytest

from freshframe.planner import SOLVERS, PlanningError, Policy, Problem, solve
from freshframe.simulator.workloads import live_problem, uneven_problem
from tests.planner.builders import check_plan, node, option, stream

OPTIONS = [
    option(resolution=side, accuracy=accuracy, bits=cost, work=cost)
    for side, accuracy, cost in ((1, 0.5, 0.1), (2, 0.7, 0.5), (3, 0.8, 2), (4, 0.9, 8))
]
ONE = Problem(nodes=[node()], streams=[stream(options=OPTIONS)])


def test_dos_maximises_accuracy_minus_latency():
    assert solve(ONE, "dos").streams[0].resolution == 2  # 0.7 − 0.1 s


def test_jcab_is_as_accurate_as_half_a_second_allows():
    assert solve(ONE, "jcab").streams[0].resolution == 3  # 0.4 s, where the next takes 1.6 s
    slow = replace(ONE, nodes=[node(compute=0.01)])
    assert solve(slow, "jcab").streams[0].resolution == 1


def test_jcab_shares_compute_in_proportion_to_work():
    streams = [stream(name, options=[option(work=work)]) for name, work in (("x", 1), ("y", 4))]
    plan = solve(replace(ONE, streams=streams), "jcab")
    assert [placed.compute for placed in plan.streams] == pytest.approx([2, 8])


@pytest.mark.parametrize(("bandwidth", "policy"), [(3, Policy.FCFS), (20, Policy.LCFSP)])
def test_policies_come_from_theorem_3(bandwidth, policy):
    problem = Problem(
        nodes=[node(bandwidth=bandwidth)], streams=[stream(options=[option(accuracy=0.3)])]
    )
    assert {solve(problem, solver).streams[0].policy for solver in ("dos", "jcab")} == {policy}


def test_static_splits_evenly_at_one_setting():
    problem = live_problem(0, streams=4, nodes=1)
    streams = [replace(s, static_model="small", static_resolution=400) for s in problem.streams]
    host = replace(problem.nodes[0], compute=0.4, bandwidth=4e6)
    plan = solve(replace(problem, nodes=[host], streams=streams), "static")
    for placed in plan.streams:
        assert (placed.model, placed.resolution, placed.policy) == ("small", 416, Policy.ON_DEMAND)
        assert (placed.compute, placed.bandwidth) == pytest.approx((0.1, 1e6))
    assert {(p.model, p.resolution) for p in solve(problem, "static").streams} == {("large", 640)}


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_serves_a_live_pool_and_none_beats_lbcd(solver):
    for seed in range(3):
        problem = live_problem(seed)
        plan = solve(problem, solver)
        check_plan(problem, plan)
        assert not plan.unplaced
        assert min(placed.frame_rate for placed in plan.streams) > 0.2
        assert solve(problem).objective <= plan.objective


def test_min_pools_the_nodes_and_forgets_accuracy():
    problem = uneven_problem(3, 20, 3)
    pooled = solve(problem, "min")
    assert {placed.node for placed in pooled.streams} == {"pooled"}
    assert pooled.mean_aopi < solve(replace(problem, queue=0)).mean_aopi < solve(problem).mean_aopi


def test_without_cvxpy_only_the_reference_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(PlanningError, match="CVXPY"):
        solve(ONE, "lbcd-reference")
    assert solve(ONE).streams


def test_an_unknown_solver_is_refused():
    with pytest.raises(PlanningError, match="lbcd-reference"):
        solve(ONE, "best")
