"""The paper's Algorithm 2: solve on one pooled server, pack by first fit, solve on each node."""

from collections.abc import Callable

import numpy as np

from freshframe.planner.ages.theorems import Floats, Indices, Mask
from freshframe.planner.problem.admission import Constraints
from freshframe.planner.problem.tables import FCFS, LCFSP, NOWHERE, ON_DEMAND, Placements, Tables

Settings = tuple[Indices, Indices, Floats, Floats]
"""Options, policies, bandwidths and computes of some streams."""
NodeSolver = Callable[[Tables, Indices, float, float], Settings]
"""Solves these rows on one server with this bandwidth and this compute at speed 1."""


def place_and_solve(
    constraints: Constraints, admitted: Indices, solve_node: NodeSolver
) -> Placements:
    t = constraints.tables
    capacity = np.array([t.bandwidth, t.compute * t.speed]).T * constraints.is_open[:, None]
    pooled = capacity.sum(axis=0)
    demand = np.column_stack(solve_node(t, t.rows, *pooled)[2:])
    nodes = _first_fit(constraints, demand / pooled, capacity / pooled)
    nodes = admitted if nodes is None else nodes

    placements = constraints.lean(t.rows, nodes)
    for node in np.unique(nodes):
        rows = np.flatnonzero(nodes == node)
        for column, values in zip(
            placements[1:], solve_node(t, rows, *capacity[node]), strict=True
        ):
            column[rows] = values
    return placements._replace(compute=placements.compute / t.speed[nodes])


def nearest_policy(t: Tables, rows: Indices, preempt: Mask) -> Indices:
    """LCFSP or FCFS as asked; failing that the other; failing both, OnDemand."""
    asked, other = np.where(preempt, LCFSP, FCFS), np.where(preempt, FCFS, LCFSP)
    fallback = np.where(t.policies[rows, other], other, ON_DEMAND)
    return np.where(t.policies[rows, asked], asked, fallback)


def _first_fit(constraints: Constraints, demand: Floats, capacity: Floats) -> Indices | None:
    """Largest streams first, each on the largest node that holds it, or else on the emptiest."""
    nodes = np.full(len(demand), NOWHERE)
    free, left = constraints.free(nodes), capacity.copy()
    by_volume = np.argsort(-capacity.sum(axis=1), kind="stable")
    for row in np.argsort(-demand.sum(axis=1), kind="stable").tolist():
        possible = by_volume[constraints.fits(row, free)[by_volume]]
        if not len(possible):
            return None
        holds = (left[possible] >= demand[row]).all(axis=1)
        node = possible[holds.argmax() if holds.any() else left[possible].sum(axis=1).argmax()]
        nodes[row] = node
        left[node] -= demand[row]
        free[node] -= constraints.need(row, node)
    return nodes
