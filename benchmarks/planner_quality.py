"""How near `lbcd` and `lbcd-reference` come to the bound, on seeded problems with uneven nodes.

Nothing here is timed. The reference makes it take about seven minutes.
"""

import argparse

import numpy as np
from rich.progress import track

from freshframe.planner import Problem, solve
from freshframe.simulator.workloads import uneven_problem


def seeded_problem(seed: int) -> Problem:
    random = np.random.default_rng([seed, 1])
    streams = int(random.integers(10, 101))
    return uneven_problem(seed, streams, nodes=int(random.integers(2, 3 + streams // 12)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=200)
    rows = []
    for seed in track(range(parser.parse_args().problems), "Solving"):
        problem = seeded_problem(seed)
        ours, reference = solve(problem), solve(problem, "lbcd-reference")
        rows.append((ours.gap, reference.gap, reference.objective - ours.objective))
    gaps, reference_gaps, lead = np.array(rows).T
    print(f"lbcd is worse than lbcd-reference on {(lead < 0).sum()} of {len(rows)} problems")
    for name, values in (("lbcd", gaps), ("lbcd-reference", reference_gaps)):
        least, median, high, most = np.percentile(values, [0, 50, 95, 100])
        print(
            f"{name}: distance from the bound, of the AoPI: least {least:.3%}, "
            f"median {median:.3%}, 95th percentile {high:.3%}, most {most:.3%}"
        )


if __name__ == "__main__":
    main()
