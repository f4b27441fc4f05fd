"""The way in: admit the streams, run a solver, and describe the result."""

import dataclasses
import importlib
import math

import numpy as np

from freshframe.planner.ages.theorems import Indices
from freshframe.planner.baselines import heuristics
from freshframe.planner.baselines.first_fit import NodeSolver, place_and_solve
from freshframe.planner.lbcd.search import allocator_for, solve_lbcd
from freshframe.planner.problem import Node, Placed, Plan, PlanningError, Problem, Unplaced
from freshframe.planner.problem.admission import Constraints, admit
from freshframe.planner.problem.paces import paces_of
from freshframe.planner.problem.shares import make_usable
from freshframe.planner.problem.tables import NOWHERE, POLICIES, Placements, Tables
from freshframe.planner.problem.threads import hand_out_threads

SOLVERS = ("lbcd", "lbcd-reference", "dos", "jcab", "static")
"""The solvers whose plans can be run."""
POOLED_BOUND = "min"
"""The paper's MIN. `solve` takes it too, but its one node, "pooled", does not exist."""
MAX_REFERENCE_STREAMS = 1_000


def check_solver(solver: str) -> None:
    """Raise `PlanningError` unless `solve` can use this solver here."""
    if solver not in (*SOLVERS, POOLED_BOUND):
        raise PlanningError(f"unknown solver {solver!r}; the solvers are {', '.join(SOLVERS)}")
    if solver == "lbcd-reference":
        try:
            importlib.import_module("cvxpy")
        except ImportError:
            raise PlanningError(
                "the solver lbcd-reference needs CVXPY, which is not installed (the operator image "
                "leaves it out); use lbcd, or `pip install cvxpy`"
            ) from None


def solve(problem: Problem, solver: str = "lbcd") -> Plan:
    """Plan one slot. The same problem always gives the same plan."""
    check_solver(solver)
    if solver == "lbcd-reference" and len(problem.streams) > MAX_REFERENCE_STREAMS:
        raise PlanningError(f"lbcd-reference takes at most {MAX_REFERENCE_STREAMS} streams")
    if solver == POOLED_BOUND:
        return solve(_pooled(problem))
    constraints = Constraints(Tables(problem, problem.streams))
    nodes, unplaced = admit(constraints)
    if len(unplaced) == len(nodes):
        return Plan(
            objective=0, lower_bound=0, gap=0, mean_aopi=0, mean_accuracy=0, streams=(),
            unplaced=unplaced,
        )  # fmt: skip
    if unplaced:
        rows = np.flatnonzero(nodes != NOWHERE)
        constraints, nodes = (
            Constraints(Tables(problem, [problem.streams[row] for row in rows])),
            nodes[rows],
        )
    if solver == "lbcd":
        placements, bound = solve_lbcd(constraints, nodes)
    else:
        placements = make_usable(constraints, _wish(solver, constraints, nodes))
        bound = allocator_for(constraints).relaxation.bound
    return _describe(constraints.tables, placements, bound, unplaced)


def _wish(solver: str, constraints: Constraints, admitted: Indices) -> Placements:
    if solver == "static":
        return heuristics.static(constraints, admitted)
    solve_node: NodeSolver = heuristics.dos if solver == "dos" else heuristics.jcab
    if solver == "lbcd-reference":
        from freshframe.planner.baselines.reference import (
            descend,  # CVXPY is optional, and slow to import
        )

        solve_node = descend
    return place_and_solve(constraints, admitted, solve_node)


def _pooled(problem: Problem) -> Problem:
    """The problem without its accuracy floors, on one node with all the capacity."""
    speed = max((node.speed for node in problem.nodes), default=1)
    pooled = Node(
        name="pooled",
        bandwidth=min(sum(node.bandwidth for node in problem.nodes), 1e24),
        compute=min(sum(node.compute * node.speed for node in problem.nodes) / speed, 1e24),
        speed=speed,
    )
    streams = tuple(
        dataclasses.replace(
            stream,
            min_accuracy=None,
            allowed_nodes=None,
            previous=None,
            agent_node=stream.agent_node and pooled.name,
        )
        for stream in problem.streams
    )
    nodes = (pooled,) if problem.nodes else ()
    return dataclasses.replace(problem, queue=0, nodes=nodes, streams=streams)


def _describe(
    t: Tables, placements: Placements, bound: float, unplaced: tuple[Unplaced, ...]
) -> Plan:
    ages, intervals, accuracy = t.ages(placements)
    age_cost = float((t.age_price * ages).mean())
    objective = age_cost - t.problem.queue * float(accuracy.mean())
    lower_bound = bound / len(t.rows) - 1e-12 * (age_cost + t.problem.queue)  # rounding
    threads = hand_out_threads(t, placements)
    doubled = t.ages(placements._replace(compute=2 * placements.compute)).aopi
    predictions = zip(
        *(each.tolist() for each in (ages, intervals, accuracy, doubled)), strict=True
    )
    settings = zip(*(each.tolist() for each in (*placements, threads)), strict=True)
    rows = zip(t.streams, settings, predictions, paces_of(t, placements), strict=True)
    streams = tuple(
        Placed(
            name=stream.name,
            node=t.problem.nodes[node].name,
            model=stream.options[option].model,
            resolution=stream.options[option].resolution,
            policy=POLICIES[policy],
            bandwidth=bandwidth,
            compute=float(f"{compute:.15g}") if t.grain else compute,
            threads=threads,
            aopi=age,
            accuracy=right,
            frame_rate=1 / interval,
            aopi_on_twice_the_compute=min(on_twice, age) if math.isfinite(on_twice) else None,
            pace=pace,
        )
        for stream, setting, prediction, pace in rows
        for node, option, policy, bandwidth, compute, threads in [setting]
        for age, interval, right, on_twice in [prediction]
    )
    return Plan(
        objective=objective,
        lower_bound=lower_bound,
        gap=(objective - lower_bound) / age_cost,
        mean_aopi=float(ages.mean()),
        mean_accuracy=float(accuracy.mean()),
        streams=streams,
        unplaced=unplaced,
    )
