"""The bound and `lbcd` against the true optimum, on problems small enough to enumerate.

Every placement, option and policy is tried, and the shares are found on a grid that closes in on
its best point. Only Theorems 1 and 2 are shared with the planner. It takes about a minute.
"""

import argparse
import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from freshframe.planner import Node, Problem, Stream, solve
from freshframe.planner.ages.theorems import fcfs_age, lcfsp_age
from freshframe.simulator.workloads import uneven_problem


def small_problem(seed: int, streams: int) -> Problem:
    problem, random = uneven_problem(seed, streams, nodes=2), np.random.default_rng(seed)
    trimmed = (
        dataclasses.replace(
            stream, options=tuple(stream.options[i] for i in random.choice(12, 2, replace=False))
        )
        for stream in problem.streams
    )
    return dataclasses.replace(problem, streams=tuple(trimmed))


def true_optimum(problem: Problem) -> float:
    costs = []
    for nodes in itertools.product(problem.nodes, repeat=len(problem.streams)):
        placed = list(zip(problem.streams, nodes, strict=True))
        groups = [(node, [s for s, at in placed if at is node]) for node in problem.nodes]
        costs.append(sum(node_optimum(problem, *group) for group in groups if group[1]))
    return min(costs) / len(problem.streams)


def node_optimum(problem: Problem, node: Node, streams: Sequence[Stream]) -> float:
    picks = itertools.product(*(itertools.product(s.options, (0, 1)) for s in streams))
    modes = np.array([[(o.accuracy, o.bits, o.work, lcfsp) for o, lcfsp in pick] for pick in picks])
    accuracy, bits, work, lcfsp = modes.transpose(2, 0, 1)[:, :, None]  # [modes, 1, streams]
    # A point is the logarithms of the streams' shares over the first one's, for each resource.
    axes = [(0,), *[(-1, 0, 1)] * (len(streams) - 1)] * 2
    steps = np.array(list(itertools.product(*axes)))
    centre = np.zeros((len(modes), 1, steps.shape[1]))
    for reach in 0.85 ** np.arange(60):
        points = centre + reach * steps
        links, cores = (np.exp(half) for half in np.split(points, 2, axis=2))
        upload = node.bandwidth * links / links.sum(axis=2, keepdims=True) / bits
        inference = node.compute * cores / cores.sum(axis=2, keepdims=True) / work
        queued = fcfs_age(np.minimum(upload, best_load(accuracy) * inference), inference, accuracy)
        ages = np.where(lcfsp, lcfsp_age(upload, inference, accuracy), queued)
        cost = (problem.v * ages - problem.queue * accuracy).sum(axis=2)
        centre = points[np.arange(len(modes)), cost.argmin(axis=1), None]
    return float(cost.min())


def best_load(accuracy: np.ndarray) -> np.ndarray:
    """A queue that is given more bandwidth than this load takes leaves the rest unused."""
    loads = np.linspace(0.5, 0.9, 401)
    return np.asarray(loads[fcfs_age(loads, 1, accuracy[..., None]).argmin(axis=-1)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=100)
    rows = []
    for seed in range(parser.parse_args().problems):
        problem = small_problem(seed, streams=2 + seed % 2)
        plan, optimum = solve(problem), true_optimum(problem)
        age_term = problem.v * plan.mean_aopi
        rows.append(
            ((plan.lower_bound - optimum) / age_term, (plan.objective - optimum) / age_term)
        )
    bound, ours = np.array(rows).T
    print(f"the bound exceeds the optimum on {(bound > 0).sum()} of {len(rows)} problems")
    print(f"lbcd above the optimum: median {np.median(ours):.3%}, most {ours.max():.3%}")


if __name__ == "__main__":
    main()
