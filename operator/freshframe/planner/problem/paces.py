"""Says how each stream that watches is to spend its share, and lends it its node's idle time."""

import numpy as np

from freshframe.planner.ages.watched import best_intervals
from freshframe.planner.problem import Pace
from freshframe.planner.problem.tables import Placements, Tables

_VISIT_FRAME_FACTOR = 2
"""A frame with someone to follow in it costs about this many empty ones."""


def paces_of(t: Tables, placements: Placements) -> list[Pace | None]:
    """Idle time goes to audits first, which may have half of it. Visits share what is left."""
    paces: list[Pace | None] = [None] * len(t.rows)
    rows = np.flatnonzero(t.watches)
    nodes, cores = placements.node[rows], placements.compute[rows] - t.overhead[rows]
    p = t.pipeline(rows, placements.option[rows], nodes)
    with np.errstate(all="ignore"):  # a frame may cost nothing
        frame, look = best_intervals(p, p.bits / placements.bandwidth[rows], cores)
    activities = [stream.activity for stream in t.streams if stream.activity]

    idle = np.maximum(t.compute - t.per_node(placements.node, placements.compute), 0)
    wanted = np.array([activity.audit_compute for activity in activities])
    asked = np.maximum(t.per_node(nodes, wanted), 1e-12)
    audits = wanted * np.minimum(idle / 2 / asked, 1)[nodes]

    unspent = (1 - np.array([each.share for each in activities]) / p.activity) * p.work / look
    idle += t.per_node(nodes, unspent - audits)
    visit = (1 - p.activity) * (
        p.work / p.activity / look + (_VISIT_FRAME_FACTOR - 1) * p.follow_work / frame
    )
    at_once = np.maximum(t.per_node(nodes, p.activity * (1 - p.activity)), 1)
    borrowed = np.minimum(visit, (idle / at_once)[nodes])
    for row, *values in zip(
        rows, *(a.tolist() for a in (frame, look, borrowed, audits)), strict=True
    ):
        paces[row] = Pace(*values)
    return paces
