"""Each age model's error against the event simulation, for variations from 0.05 to 1.

Points are drawn at random from wherever a model holds, which is wherever the planner may choose
it. Nothing here is timed. It takes about two minutes.
"""

import argparse
import math
import statistics

import numpy as np

from freshframe.planner import Node, Option, Policy, Stream, predict
from freshframe.simulator.events import simulate_stream

VARIATIONS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
PACED_FRAMES = 40_000
UNPACED_FRAMES = 300_000


def simulate_a_random_point(
    random: np.random.Generator, policy: Policy, variation: float, *, paced: bool
) -> tuple[tuple, float]:
    """The arguments of `predict`, and the AoPI that the simulation gives for them."""

    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** random.random())

    while True:
        frame_rate = float(random.choice([10, 12.5, 15, 20, 25, 30]))
        work, rate = between(0.0015, 0.1), between(0.5, 40)
        interval = 1 / (min(rate, frame_rate) if paced else rate)
        # Runs are drawn in intervals, so that a simulation of this length sees enough of them.
        run_seconds = interval * between(0.3, 4) if random.random() < 0.5 else 0
        option = Option(
            model="m",
            resolution=1,
            accuracy=random.uniform(0.3, 1),
            bits=1e5,
            work=work,
            variation=variation,
            error_run_seconds=run_seconds,
        )
        stream = Stream(
            name="s",
            options=(option,),
            frame_rate=frame_rate if paced else None,
            fixed_delay_seconds=random.uniform(0.002, 0.01) if paced else 0,
        )
        quota = 0.1 if random.random() < 0.5 else None
        node = Node(name="n", bandwidth=1e9, compute=100, quota_period_seconds=quota)
        compute = work / interval * between(0.4, 5)
        point = stream, option, policy, node, rate * option.bits, compute
        predicted = predict(*point).aopi
        # Theorem 1 holds up to a load of 1, but is never chosen near it, nor can be simulated.
        if math.isfinite(predicted) and (
            policy != Policy.FCFS or paced or rate * work < 0.9 * compute
        ):
            frames, seed = PACED_FRAMES if paced else UNPACED_FRAMES, int(random.integers(2**32))
            return point, simulate_stream(*point, frames=frames, seed=seed).aopi


def error_at(point: tuple, simulated_aopi: float) -> float:
    return predict(*point).aopi / simulated_aopi - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=30, help="for each model and variation")
    points = parser.parse_args().points
    random = np.random.default_rng(2026)
    print("| Model | Median | " + " | ".join(f"Worst at {v:g}" for v in VARIATIONS) + " |")
    print("|---" * (2 + len(VARIATIONS)) + "|")
    for paced in (False, True):
        for policy in Policy:
            errors = [
                [
                    abs(error_at(*simulate_a_random_point(random, policy, v, paced=paced)))
                    for _ in range(points)
                ]
                for v in VARIATIONS
            ]
            median = statistics.median(error for row in errors for error in row)
            worst = " | ".join(f"{max(row):.1%}" for row in errors)
            print(
                f"| {'Paced' if paced else 'Unpaced'} {policy} | {median:.1%} | {worst} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
