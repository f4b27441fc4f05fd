"""Fits the numbers of the paced age models to the event simulation, and prints them.

It starts from the present ones, and draws other points than benchmarks/planner_ages.py checks on.
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

from benchmarks.planner_ages import VARIATIONS, error_at, simulate_a_random_point
from freshframe.planner import Policy
from freshframe.planner.ages import paced

POLICIES = (Policy.FCFS, Policy.LCFSP, *[Policy.ON_DEMAND] * 4)
"""Nearly all the numbers are OnDemand's."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1000)
    random = np.random.default_rng(7)
    points = [
        simulate_a_random_point(
            random, POLICIES[index % len(POLICIES)], float(random.choice(VARIATIONS)), paced=True
        )
        for index in range(parser.parse_args().points)
    ]

    def errors(numbers: np.ndarray) -> np.ndarray:
        paced.FIT = paced.Fit(*numbers)
        return np.array([error_at(*point) for point in points])

    present = np.array(paced.FIT)
    fitted = least_squares(errors, present, bounds=(present / 3, present * 3), max_nfev=20).x
    for name, value in zip(paced.Fit._fields, fitted, strict=True):
        print(f"    {name}: float = {value:.3g}")
    for label, numbers in (("present", present), ("fitted", fitted)):
        print(f"{label}: root mean square error {np.sqrt(np.mean(errors(numbers) ** 2)):.2%}")


if __name__ == "__main__":
    main()
