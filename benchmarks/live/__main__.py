"""Run every solver at every level, interleaved, and print the tables of docs/benchmarks.md."""

import argparse
import dataclasses
import json
import os
import random
import statistics
from collections import defaultdict
from pathlib import Path

from benchmarks.live.hindsight import Hindsight
from benchmarks.live.scoring import Score, score
from benchmarks.live.steal import undisturbed
from benchmarks.live.testbed import record
from benchmarks.live.truth import Truth, truth_of
from benchmarks.live.workload import (
    CHANGE_SECONDS,
    END_SECONDS,
    LEVELS,
    NATIVE_RESOLUTION,
    Level,
    Workload,
)
from freshframe.control.estimate import Method

SOLVERS = ("lbcd", "lbcd-reference", "dos", "jcab", "static-416", "static-best")
_LEARNING = Level("learning", 200, 4_000_000)
Runs = dict[tuple[str, str], list[list[Score]]]
"""By level and solver: each repeat's scores."""
Outcomes = dict[str, list[tuple[float, float]]]
"""By level: each repeat's mean AoPI and accuracy."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/live")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--solver", action="append", choices=SOLVERS)
    parser.add_argument("--level", action="append", choices=[level.name for level in LEVELS])
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"{args.data} is no folder; docs/benchmarks.md lists the files that it needs")
    out = args.out.absolute()
    out.mkdir(parents=True, exist_ok=True)
    workload = Workload(args.data.resolve(), out)
    levels = [level for level in LEVELS if level.name in (args.level or [level.name])]
    solvers = list(args.solver or SOLVERS)
    truths = {c.name: truth_of(c, workload.model, out) for c in workload.cameras}

    runs: Runs = defaultdict(list)
    ceilings: Outcomes = defaultdict(list)
    with (out / "runs.jsonl").open("w", buffering=1) as log:
        for repeat in range(args.repeats):
            hindsight = _learn(workload, truths)
            best_static = {level: hindsight.best_static(level) for level in levels}
            for level in levels:
                ceilings[level.name].append(hindsight.ceiling(level))
                print(f"{level.name}: the best static is {best_static[level]}", flush=True)
            order = [(level, solver) for level in levels for solver in solvers]
            random.Random(repeat).shuffle(order)
            for level, solver in order:
                sides = {"static-416": NATIVE_RESOLUTION, "static-best": best_static[level]}
                method = Method("static", sides[solver]) if solver in sides else Method(solver)
                recording = undisturbed(
                    record, workload, level, method, hindsight.profiles, END_SECONDS
                )
                scores = score(recording, workload.cameras, truths)
                runs[level.name, solver].append(scores)
                rows = [dataclasses.asdict(s) for s in scores]
                log.write(
                    json.dumps({"level": level.name, "solver": solver, "scores": rows}) + "\n"
                )
                print(
                    f"{level.name} {solver}: {_aopi(scores):.3f} s, {_accuracy(scores):.0%}",
                    flush=True,
                )
    _print_comparison(runs, solvers, ceilings)
    _print_errors(runs)


def _learn(workload: Workload, truths: dict[str, Truth]) -> Hindsight:
    """The profiles from which a repeat's runs start. Learning ends before the scene changes."""
    learned = undisturbed(record, workload, _LEARNING, Method(), {}, CHANGE_SECONDS - 1)
    totals = [totals for _, slot in learned.slots[-2:] for totals in slot.totals.values()]
    upload_seconds = sum(t.upload_seconds for t in totals) / sum(t.frames for t in totals)
    return Hindsight(workload, truths, learned.profiles, upload_seconds)


def _aopi(scores: list[Score]) -> float:
    return statistics.fmean(s.aopi for s in scores)


def _accuracy(scores: list[Score]) -> float:
    return statistics.fmean(s.accuracy for s in scores)


def _print_comparison(runs: Runs, solvers: list[str], ceilings: Outcomes) -> None:
    rows = {
        solver: {
            level: [(_aopi(scores), _accuracy(scores)) for scores in runs[level, solver]]
            for level in ceilings
        }
        for solver in solvers
    }
    rows["ceiling"] = ceilings
    baseline = _over_levels(rows[solvers[0]])
    print(f"\n| Solver | {' | '.join(ceilings)} | AoPI over {solvers[0]}'s |")
    print("|---" * (len(ceilings) + 2) + "|")
    for name, outcomes in rows.items():
        cells = [
            f"{_spread([1000 * aopi for aopi, _ in repeats], 0)} ms, "
            f"{statistics.fmean(accuracy for _, accuracy in repeats):.0%}"
            for repeats in outcomes.values()
        ]
        ratios = [ours / base for ours, base in zip(_over_levels(outcomes), baseline, strict=True)]
        print(f"| {name} | {' | '.join(cells)} | {_spread(ratios, 2)} |")


def _over_levels(outcomes: Outcomes) -> list[float]:
    """Each repeat's AoPI, as a geometric mean."""
    repeats = zip(*outcomes.values(), strict=True)
    return [statistics.geometric_mean(aopi for aopi, _ in repeat) for repeat in repeats]


def _spread(values: list[float], digits: int) -> str:
    mean, least, most = (f"{of(values):.{digits}f}" for of in (statistics.fmean, min, max))
    return f"{mean} ({least} to {most})"


def _print_errors(runs: Runs) -> None:
    every = [s for repeats in runs.values() for scores in repeats for s in scores]
    results, unreproduced = sum(s.results for s in every), sum(s.unreproduced for s in every)
    print(f"\n{results} results checked, of which {unreproduced} were not reproduced")
    ours = [
        scores for (_, solver), repeats in runs.items() if solver == "lbcd" for scores in repeats
    ]
    for figure in ("predicted", "estimated") if ours else ():
        pairs = [[(getattr(s, figure) or 0, s.aopi) for s in scores] for scores in ours]
        pools = [abs(sum(f for f, _ in run) / sum(true for _, true in run) - 1) for run in pairs]
        streams = [abs(f / true - 1) for run in pairs for f, true in run]
        print(
            f"lbcd's {figure} AoPI is off by {statistics.fmean(pools):.1%} for the pool "
            f"and {statistics.fmean(streams):.1%} for a stream, on average"
        )


main()
