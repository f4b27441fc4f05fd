"""Plan many slots over capacity traces, size a pool, or redraw the paper's figures."""

import argparse
import csv
import dataclasses
import importlib
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track
from rich.table import Table

from freshframe.cli.plan import read_problem
from freshframe.planner import POOLED_BOUND, SOLVERS, PlanningError, check_solver
from freshframe.planner.problem import MAX_NODES, MAX_STREAMS
from freshframe.simulator.scenario import Scenario
from freshframe.simulator.sizing import PoolSize, try_sizes, with_cameras
from freshframe.simulator.slots import SimulatedSlot, run_slots, summarise
from freshframe.simulator.sweeps import SWEEPS, Point, run_sweep
from freshframe.simulator.traces import load_bitbrains, load_ghent
from freshframe_inference.protocol import BadInput, Fault

DEFAULT_SOLVERS = ("lbcd", "dos", "jcab", "static", POOLED_BOUND)
FIGURE_SLOTS = 48
MAX_SLOTS = 10_000

Row = TypeVar("Row")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the scenario, by default the paper's").add_argument
    add("--cameras", type=_between(int, 1, MAX_STREAMS), metavar="N", help="default: 30")
    add("--nodes", type=_between(int, 1, MAX_NODES), metavar="N", help="default: 3")
    amount = _between(float, 1e-3, 1e20)
    add("--bandwidth", type=amount, metavar="BIT/S", help="a node's mean; default: 30e6")
    add("--compute", type=amount, metavar="FLOPS", help="a node's mean; default: 50e12")
    add("--v", type=_between(float, 1e-6, 1e9), help="the weight of freshness; default: 10")
    add("--min-accuracy", type=_between(float, 0, 1), metavar="P", help="default: 0.7")
    slots_help = f"default: 288, or {FIGURE_SLOTS} with --figures"
    add("--slots", type=_between(int, 1, MAX_SLOTS), metavar="N", help=slots_help)
    add("--slot-seconds", type=_between(float, 1, 86400), metavar="S", help="default: 300")
    add("--seed", type=_between(int, 0, 2**32), metavar="N", help="default: 0")
    add("--ghent", type=Path, metavar="PATH", help="Ghent 4G logs, for bandwidth")
    add("--bitbrains", type=Path, metavar="PATH", help="Bitbrains CSV files, for compute")
    add("--profiles", type=Path, metavar="FILE", help="the nodes and streams of a `run --report`")

    add = parser.add_argument_group("the run").add_argument
    solver_help = f"repeatable; default: {', '.join(DEFAULT_SOLVERS)}"
    add("--solver", action="append", choices=(*SOLVERS, POOLED_BOUND), help=solver_help)
    add("--score", choices=("formulas", "frames"), default="formulas", help="default: formulas")
    add("--csv", type=Path, metavar="FILE", help="write every row")
    add("--plot", type=Path, metavar="FILE", help="draw the slots; .png, .svg or .pdf")

    instead = parser.add_argument_group("instead of one run")
    add = instead.add_mutually_exclusive_group().add_argument
    add("--figures", type=Path, metavar="FOLDER", help="redraw the paper's figures")
    size_help = "find how many nodes keep the mean AoPI of --profiles under this"
    add("--size-for", type=_between(float, 1e-6, 1e6), metavar="SECONDS", help=size_help)
    instead.add_argument("--like", metavar="NODE", help="the node to copy; default: the strongest")


def run(args: argparse.Namespace) -> None:
    _refuse_conflicts(args)
    solvers = tuple(dict.fromkeys(args.solver or DEFAULT_SOLVERS))
    try:
        for solver in solvers:
            check_solver(solver)
        scenario = _scenario(args)
        if args.size_for:
            _size(scenario, args)
        elif args.figures:
            _figures(scenario, solvers, args)
        else:
            _compare(scenario, solvers, args)
    except PlanningError as error:
        raise BadInput("BadSolver", str(error)) from None


def _refuse_conflicts(args: argparse.Namespace) -> None:
    conflicts = {
        "profiles": ("nodes", "bandwidth", "compute", "v", "figures"),
        "size_for": ("solver", "plot", "slots", "ghent", "bitbrains"),
        "figures": ("plot", "csv"),
    }
    for first, others in conflicts.items():
        for other in others:
            if getattr(args, first) is not None and getattr(args, other) is not None:
                raise BadInput("BadOption", f"{_flag(other)} does not go with {_flag(first)}")
    for option, needed in (("size_for", "profiles"), ("like", "size_for")):
        if getattr(args, option) and not getattr(args, needed):
            raise BadInput("BadOption", f"{_flag(option)} needs {_flag(needed)}")
    if args.plot and args.plot.suffix not in (".png", ".svg", ".pdf"):
        raise BadInput("BadOption", f"--plot {args.plot}: the name must end in .png, .svg or .pdf")
    for path in (args.csv, args.plot):
        if path and not path.parent.is_dir():
            raise BadInput("BadOption", f"{path}: the folder {path.parent} does not exist")


def _scenario(args: argparse.Namespace) -> Scenario:
    given = {field.name: getattr(args, field.name, None) for field in dataclasses.fields(Scenario)}
    given["bandwidth_traces"] = load_ghent(args.ghent) if args.ghent else None
    given["compute_traces"] = load_bitbrains(args.bitbrains) if args.bitbrains else None
    given["slots"] = args.slots or (FIGURE_SLOTS if args.figures else None)
    if args.profiles:
        saved = read_problem(args.profiles)
        if not (saved.streams and saved.nodes):
            raise BadInput("BadProblem", f"{args.profiles}: it holds no streams or no nodes")
        given["profiles"] = with_cameras(saved, args.cameras) if args.cameras else saved
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return Scenario(**settings)


def _compare(scenario: Scenario, solvers: Sequence[str], args: argparse.Namespace) -> None:
    plots = _plots() if args.plot else None
    runs = {}
    table = Table("solver", "AoPI, s", "accuracy", "moves", "most unplaced", "solve, ms")
    for solver in solvers:
        slots = run_slots(scenario, solver, by_frame=args.score == "frames")
        runs[solver] = _with_progress(slots, solver, scenario.slots)
        aopi, accuracy, moves, unplaced, seconds = summarise(runs[solver])
        table.add_row(solver, *map(_cell, (aopi, accuracy, moves, unplaced, 1000 * seconds)))
    Console().print(table)
    if args.csv:
        rows = ((solver, *slot) for solver, slots in runs.items() for slot in slots)
        _write_csv(args.csv, ("solver", *SimulatedSlot._fields), rows)
    if plots:
        plots.draw_timeline(runs, args.plot)


def _size(scenario: Scenario, args: argparse.Namespace) -> None:
    problem = scenario.profiles
    assert problem is not None
    named = [node for node in problem.nodes if args.like in (None, node.name)]
    if not named:
        names = ", ".join(node.name for node in problem.nodes)
        raise BadInput("BadOption", f"--like {args.like}: the saved nodes are {names}")
    node = max(named, key=lambda node: (node.compute * node.speed, node.bandwidth))
    sizes = try_sizes(problem, node, args.size_for, scenario.min_accuracy)
    table = Table("nodes", "unplaced", "mean AoPI, s", "worst AoPI, s", "accuracy", "enough")
    for size in sizes:
        table.add_row(*map(_cell, size[:-1]), "yes" if size.enough else "no")
    Console().print(table)
    if args.csv:
        _write_csv(args.csv, PoolSize._fields, sizes)
    goal = f"a mean AoPI of {args.size_for:g} s at an accuracy of {scenario.min_accuracy:g}"
    like = f"like {node.name} (compute {node.compute:g}, bandwidth {node.bandwidth:g})"
    needed = next((size.nodes for size in sizes if size.enough), None)
    if needed is None:
        raise Fault("OutOfReach", f"no number of nodes {like} gives {goal}")
    print(f"Nodes {like} that {len(problem.streams)} cameras need for {goal}: {needed}")


def _figures(scenario: Scenario, solvers: Sequence[str], args: argparse.Namespace) -> None:
    plots, folder = _plots(), args.figures
    folder.mkdir(parents=True, exist_ok=True)
    plots.draw_theory(folder)
    rows: list[Point] = []
    for sweep in SWEEPS:
        total = len(sweep.values) * len(sweep.series(solvers))
        running = run_sweep(scenario, sweep, solvers, by_frame=args.score == "frames")
        points = _with_progress(running, sweep.label, total)
        path = folder / f"sweep-{sweep.setting.replace('_', '-')}.png"
        plots.draw_sweep(points, sweep.label, ("aopi_seconds", "accuracy"), path)
        if sweep.setting == "cameras":
            path = folder / "overhead.png"
            plots.draw_sweep(points, sweep.label, ("solve_bytes", "solve_seconds"), path)
        rows += points
    _write_csv(folder / "sweeps.csv", Point._fields, rows)
    print(f"The figures and sweeps.csv are in {folder}")


def _plots() -> ModuleType:
    try:
        return importlib.import_module("freshframe.simulator.plots")
    except ImportError:
        raise Fault("NoMatplotlib", "plots need Matplotlib: `pip install matplotlib`") from None


def _with_progress(rows: Iterable[Row], label: str, total: int) -> list[Row]:
    console = Console(stderr=True)
    quiet = not console.is_terminal
    return list(track(rows, label, total, console=console, transient=True, disable=quiet))


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def _cell(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "none" if math.isnan(value) else f"{value:.3f}"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _between(kind: Callable[[str], float], least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (value := kind(text)) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not between {least:g} and {most:g}")
        return value

    return number
