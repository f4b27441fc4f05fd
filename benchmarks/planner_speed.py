"""How fast `lbcd` is: against the reference, on live problems, and on very large ones."""

import dataclasses
import resource
import statistics
import time
from collections.abc import Iterable

from freshframe.planner import Problem, solve
from freshframe.simulator.workloads import live_problem, uneven_problem

DETECTION = 0
"""The task with 30 options a stream."""


def median_seconds(problems: Iterable[Problem], solver: str = "lbcd") -> float:
    times = []
    for problem in problems:
        started = time.perf_counter()
        solve(problem, solver)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main() -> None:
    print(f"5 paced streams, 2 nodes: {median_seconds(map(live_problem, range(20))) * 1e3:.0f} ms")
    pool = live_problem(0, streams=1_000, nodes=50)
    nodes = tuple(dataclasses.replace(node, compute=4 * node.compute) for node in pool.nodes)
    paced = median_seconds([dataclasses.replace(pool, nodes=nodes)])
    print(f"1,000 paced streams, 50 nodes: {paced:.2f} s")

    large = median_seconds(uneven_problem(seed, 1_000, 50, task=DETECTION) for seed in range(3))
    huge = median_seconds(uneven_problem(seed, 10_000, 500, task=DETECTION) for seed in range(3))
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"1,000 streams, 50 nodes, 30 options: {large:.2f} s")
    print(f"10,000 streams, 500 nodes, 30 options: {huge:.2f} s, {huge / large:.1f} times that")
    print(f"peak memory of this process so far: {peak_mib:.0f} MiB")

    problems = [uneven_problem(seed, 30, 3) for seed in range(15)]
    solve(problems[0], "lbcd-reference")  # the import of CVXPY is not counted
    ours, reference = median_seconds(problems), median_seconds(problems, "lbcd-reference")
    print(
        f"30 streams, 3 nodes: lbcd {ours * 1e3:.1f} ms, lbcd-reference {reference * 1e3:.0f} ms, "
        f"{reference / ours:.0f} times faster"
    )


if __name__ == "__main__":
    main()
