"""A day of the Ghent and Bitbrains traces: the floor, the moves, and the ratios over the baselines.

Nothing here is timed. `day` takes about four minutes, most of them the reference's; `ratios` three.
"""

import argparse
import dataclasses
from pathlib import Path

from freshframe.simulator.scenario import Scenario
from freshframe.simulator.slots import run_slots, summarise
from freshframe.simulator.sweeps import SWEEPS, run_sweep
from freshframe.simulator.traces import load_bitbrains, load_ghent

PAPER_RATIOS = {"bandwidth": (4.51, 6.32), "compute": (3.53, 5.44), "cameras": (10.94, 9.3)}
"""The most that the paper reports over DOS and over JCAB."""


def day(scenario: Scenario) -> None:
    runs = {
        "lbcd": run_slots(scenario),
        "lbcd, moving freely": run_slots(scenario, free_moves=True),
        "lbcd-reference": run_slots(scenario, "lbcd-reference"),
    }
    print("| Solver | Mean AoPI | Accuracy | Furthest from the floor, slot 5 on | Moves |")
    print("|---|---|---|---|---|")
    for name, running in runs.items():
        slots = list(running)
        run = summarise(slots)
        miss = max(abs(slot.long_term_accuracy - scenario.min_accuracy) for slot in slots[4:])
        print(
            f"| {name} | {run.aopi_seconds:.4f} s | {run.accuracy:.3f} | {miss:.4f} | {run.moves} |"
        )


def ratios(scenario: Scenario) -> None:
    print("| Sweep | Over DOS-style | Paper | Over JCAB-style | Paper | Over static |")
    print("|---|---|---|---|---|---|")
    solvers = ("lbcd", "dos", "jcab", "static")
    accuracies: dict[str, list[float]] = {solver: [] for solver in solvers}
    for sweep in (sweep for sweep in SWEEPS if sweep.setting in PAPER_RATIOS):
        ages = {}
        for point in run_sweep(scenario, sweep, solvers, by_frame=False):
            ages[point.solver, point.value] = point.aopi_seconds
            accuracies[point.solver].append(point.accuracy)
        spans = []
        for solver in solvers[1:]:
            times = [ages[solver, value] / ages["lbcd", value] for value in sweep.values]
            spans.append(f"{min(times):.2f} to {max(times):.2f}")
        over_dos, over_jcab = PAPER_RATIOS[sweep.setting]
        print(
            f"| {sweep.setting} | {spans[0]} | {over_dos} | {spans[1]} | {over_jcab} | {spans[2]} |"
        )
    for solver, values in accuracies.items():
        print(f"accuracy of {solver}: {min(values):.2f} to {max(values):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=("day", "ratios"))
    parser.add_argument("traces", type=Path, help="a folder that holds ghent/ and bitbrains/")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    scenario = Scenario(
        seed=args.seed,
        bandwidth_traces=load_ghent(args.traces / "ghent"),
        compute_traces=load_bitbrains(args.traces / "bitbrains"),
    )
    if args.experiment == "day":
        day(scenario)
    else:
        ratios(dataclasses.replace(scenario, slots=96))


if __name__ == "__main__":
    main()
