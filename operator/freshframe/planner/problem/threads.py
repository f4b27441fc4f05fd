"""Lends the cores that a plan leaves idle to the streams whose jobs are long enough to split."""

import numpy as np

from freshframe.planner.ages.theorems import Indices
from freshframe.planner.problem.tables import Placements, Tables

SECONDS_PER_THREAD = 0.0125
"""A job gets one thread for each so much work. A shorter one has too little to gain."""
LAST_CORE = 0.5
"""The part of a further core that must be free for a further thread."""
KEEPING = 0.7
"""Both are this much lower for a thread that a stream already has."""


def hand_out_threads(t: Tables, placements: Placements) -> Indices:
    """Every stream's second thread comes before any third, and long jobs before short ones."""
    nodes, most = placements.node, np.array([stream.max_threads for stream in t.streams])
    cores = placements.compute - t.overhead
    threads = np.clip(np.ceil(cores - 1e-6), 1, most).astype(np.intp)
    idle = t.compute - t.per_node(nodes, placements.compute)
    job = t.work[t.rows, placements.option] / t.activity / t.speed[nodes]
    longest_first = np.argsort(-job, kind="stable")
    for count in range(2, most.max(initial=1) + 1):
        for row in longest_first[((threads == count - 1) & (most >= count))[longest_first]]:
            previous = t.streams[row].previous
            ease = KEEPING if previous and previous.threads >= count else 1
            lent = max(count - 1 + ease * LAST_CORE - cores[row], 0)
            if job[row] >= ease * count * SECONDS_PER_THREAD and lent <= idle[nodes[row]]:
                idle[nodes[row]] -= lent
                cores[row] += lent
                threads[row] = count
    return threads
