"""The way in: admit the streams, run a solver, and describe the result."""

import dataclasses
import importlib

import numpy as np

from freshframe.planner import baselines
from freshframe.planner.admission import Room, admit
from freshframe.planner.first_fit import NodeSolver, place_and_solve
from freshframe.planner.lbcd import allocator_for, solve_lbcd
from freshframe.planner.problem import Node, Placed, Plan, PlanningError, Problem, Unplaced
from freshframe.planner.shares import make_usable
from freshframe.planner.tables import NOWHERE, POLICIES, Choice, Tables
from freshframe.planner.theorems import Indices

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
    room = Room(Tables(problem, problem.streams))
    nodes, unplaced = admit(room)
    if len(unplaced) == len(nodes):
        return Plan(
            objective=0, lower_bound=0, gap=0, mean_aopi=0, mean_accuracy=0, streams=(),
            unplaced=unplaced,
        )  # fmt: skip
    if unplaced:
        rows = np.flatnonzero(nodes != NOWHERE)
        room, nodes = Room(Tables(problem, [problem.streams[row] for row in rows])), nodes[rows]
    if solver == "lbcd":
        choice, bound = solve_lbcd(room, nodes)
    else:
        choice = make_usable(room, _wish(solver, room, nodes))
        bound = allocator_for(room).relaxation.bound
    return _describe(room.tables, choice, bound, unplaced)


def _wish(solver: str, room: Room, admitted: Indices) -> Choice:
    if solver == "static":
        return baselines.static(room, admitted)
    solve_node: NodeSolver = baselines.dos if solver == "dos" else baselines.jcab
    if solver == "lbcd-reference":
        from freshframe.planner.reference import descend  # CVXPY is optional, and slow to import

        solve_node = descend
    return place_and_solve(room, admitted, solve_node)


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
        dataclasses.replace(stream, min_accuracy=None, allowed_nodes=None, previous=None)
        for stream in problem.streams
    )
    nodes = (pooled,) if problem.nodes else ()
    return dataclasses.replace(problem, queue=0, nodes=nodes, streams=streams)


def _describe(t: Tables, choice: Choice, bound: float, unplaced: tuple[Unplaced, ...]) -> Plan:
    ages, intervals = t.ages(choice)
    accuracy = t.accuracy[t.rows, choice.option]
    age_cost = float((t.age_price * ages).mean())
    objective = age_cost - t.problem.queue * float(accuracy.mean())
    lower_bound = bound / len(t.rows) - 1e-12 * (age_cost + t.problem.queue)  # rounding
    columns = (column.tolist() for column in (*choice, ages, intervals))
    streams = tuple(
        Placed(
            name=stream.name,
            node=t.problem.nodes[node].name,
            model=stream.options[option].model,
            resolution=stream.options[option].resolution,
            policy=POLICIES[policy],
            bandwidth=bandwidth,
            compute=float(f"{compute:.15g}") if t.grain else compute,
            aopi=age,
            accuracy=stream.options[option].accuracy,
            frame_rate=1 / interval,
        )
        for stream, node, option, policy, bandwidth, compute, age, interval in zip(
            t.streams, *columns, strict=True
        )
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
