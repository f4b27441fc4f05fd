"""No plan exceeds a node, leaves a stream out without a reason, or has an unstable FCFS queue."""

from dataclasses import replace

import pytest

from benchmarks.planner_bound import small_problem, true_optimum
from freshframe.planner import SOLVERS, Problem, solve
from freshframe.simulator.workloads import live_problem, uneven_problem
from tests.planner.builders import check_plan
from tests.planner.random_problems import random_problem


@pytest.mark.parametrize(
    ("solver", "problems"),
    [("lbcd", 120), ("dos", 45), ("jcab", 45), ("static", 45), ("lbcd-reference", 12)],
)
def test_every_plan_keeps_its_promises(solver, problems):
    for seed in range(problems):
        problem = random_problem(seed)
        check_plan(problem, solve(problem, solver))


def test_they_hold_when_values_span_ten_orders_of_magnitude():
    for seed in range(60):
        problem = random_problem(seed, decades=5)
        check_plan(problem, solve(problem))


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_they_hold_on_many_more_problems(solver):
    for seed in range(1000, 1040 if solver == "lbcd-reference" else 1300):
        problem = random_problem(seed, decades=1 + seed % 4)
        check_plan(problem, solve(problem, solver))


@pytest.mark.parametrize("problem", [uneven_problem(1, 300, 20), live_problem(1, 60, 14)])
def test_they_hold_in_pools_too_large_to_compare_all_nodes(problem):
    plan = solve(problem)
    check_plan(problem, plan)
    assert not plan.unplaced
    assert plan.objective < solve(problem, "dos").objective


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 8, 17])
def test_the_true_optimum_lies_between_the_bound_and_the_plan(seed):
    problem = small_problem(seed, streams=2 + seed % 2)
    plan, optimum = solve(problem), true_optimum(problem)
    assert plan.lower_bound <= optimum
    assert plan.objective == pytest.approx(optimum, abs=1e-4 * problem.v * plan.mean_aopi)


@pytest.mark.parametrize("seed", range(3))
def test_lbcd_is_near_its_bound_and_no_worse_than_the_reference(seed):
    problem = uneven_problem(seed, streams=12, nodes=2)
    plan, reference = solve(problem), solve(problem, "lbcd-reference")
    assert plan.objective <= reference.objective
    assert plan.gap < 0.02
    assert reference.gap < 0.25


def test_a_problem_survives_json_and_always_gets_the_same_plan():
    for seed in range(12):
        problem = random_problem(seed)
        again = Problem.from_json(problem.to_json())
        assert again == problem
        assert solve(again) == solve(problem)


def test_the_units_of_the_papers_model_do_not_matter():
    problem = uneven_problem(0, 9, 2)
    rescaled = replace(
        problem,
        nodes=[replace(node, compute=node.compute * 1e-12) for node in problem.nodes],
        streams=[
            replace(s, options=[replace(o, work=o.work * 1e-12) for o in s.options])
            for s in problem.streams
        ],
    )
    assert solve(rescaled).objective == pytest.approx(solve(problem).objective, abs=1e-6)


@pytest.mark.parametrize("solver", ["lbcd", "dos", "static"])
def test_no_share_is_below_its_least(solver):
    for seed in range(6):
        problem = live_problem(seed, 8, 2)
        for least in (0, 0.11, 0.3):  # each starts from the plan under a lower one
            streams = [
                replace(s, min_compute=least * (i % 2)) for i, s in enumerate(problem.streams)
            ]
            problem = replace(problem, streams=tuple(streams))
            plan = solve(problem, solver)
            check_plan(problem, plan)
            placed = {stream.name: stream for stream in plan.streams}
            streams = [replace(s, previous=placed.get(s.name)) for s in streams]
            problem = replace(problem, streams=tuple(streams))
