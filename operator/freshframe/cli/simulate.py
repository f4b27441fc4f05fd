"""Plan many slots over capacity traces, size a pool, or redraw the paper's figures."""

import argparse
import csv
import dataclasses
import importlib
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from pydantic import ValidationError
from rich.console import Console
from rich.progress import track
from rich.table import Table

from freshframe.cli.plan import read_problem, read_report
from freshframe.control.planning.memory import SHARED_BYTES
from freshframe.planner import POOLED_BOUND, SOLVERS, Node, PlanningError, Problem, check_solver
from freshframe.planner.problem import MAX_NODES, MAX_STREAMS
from freshframe.resources.units import format_memory, parse_quantity
from freshframe.simulator import sizing
from freshframe.simulator.needs import Needs, Slots, needs_by_key
from freshframe.simulator.scenario import Scenario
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
    add = instead.add_argument
    add(
        "--node-cpu",
        type=_between(parse_quantity, 0.01, 1e4),
        metavar="CPU",
        help="in place of that node's, such as 4 or 3500m",
    )
    add(
        "--node-memory",
        type=_between(parse_quantity, 2**20, 2**50),
        metavar="SIZE",
        help="in place of that node's, such as 8Gi",
    )
    pods_help = f"the pods that its kubelet has left for cameras; default: {sizing.KUBELET_PODS}"
    add("--node-pods", type=_between(int, 3, 10**6), metavar="N", help=pods_help)


def run(args: argparse.Namespace) -> None:
    _refuse_conflicts(args)
    solvers = tuple(dict.fromkeys(args.solver or DEFAULT_SOLVERS))
    try:
        for solver in solvers:
            check_solver(solver)
        if args.size_for:
            _size(args)
        elif args.figures:
            _figures(_scenario(args), solvers, args)
        else:
            _compare(_scenario(args), solvers, args)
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
    of_node = dict.fromkeys(("like", "node_cpu", "node_memory", "node_pods"), "size_for")
    for option, needed in ({"size_for": "profiles"} | of_node).items():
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
        given["profiles"] = _with_cameras(read_problem(args.profiles), args)
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return Scenario(**settings)


def _with_cameras(saved: Problem, args: argparse.Namespace) -> Problem:
    if not (saved.streams and saved.nodes):
        raise BadInput("BadProblem", f"{args.profiles}: it holds no streams or no nodes")
    return sizing.with_cameras(saved, args.cameras) if args.cameras else saved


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


def _size(args: argparse.Namespace) -> None:
    saved, report = read_report(args.profiles)
    problem = _with_cameras(saved, args)
    try:
        known = needs_by_key(Slots.model_validate(report))
    except ValidationError:
        raise BadInput("BadProblem", f"{args.profiles}: its slots are not a run's") from None
    of_saved = itertools.cycle([known.get(stream.name, Needs()) for stream in saved.streams])
    needs = list(itertools.islice(of_saved, len(problem.streams)))
    given = _node_to_copy(problem, args)
    node = sizing.as_kubelet(given, args.node_pods or sizing.KUBELET_PODS)
    accuracy = Scenario().min_accuracy if args.min_accuracy is None else args.min_accuracy
    sizes = sizing.try_sizes(sizing.with_agents(problem, needs), node, args.size_for, accuracy)
    table = Table("nodes", "unplaced", "mean AoPI, s", "worst AoPI, s", "accuracy", "enough")
    for size in sizes:
        table.add_row(*map(_cell, size[:-1]), "yes" if size.enough else "no")
    Console().print(table)
    if args.csv:
        _write_csv(args.csv, sizing.PoolSize._fields, sizes)
    _print_totals(needs)
    goal = f"a mean AoPI of {args.size_for:g} s at an accuracy of {accuracy:g}"
    memory = "no limit of" if given.memory is None else format_memory(given.memory)
    amounts = f"{1000 * node.compute:.0f}m CPU, {memory} memory, {node.bandwidth / 1e6:g}M bit/s"
    like = f"like {node.name} ({amounts})"
    needed = next((size.nodes for size in sizes if size.enough), None)
    full = sizing.fullness(node, needed or len(needs), needs)
    if needed is None:
        short = "".join(f"; one has too little {name}" for name in full if full[name] > 1)
        raise Fault("OutOfReach", f"no number of nodes {like} gives {goal}{short}")
    parts = ", ".join(f"{name} {part:.0%}" for name, part in full.items())
    print(f"First to run out: {sizing.first_to_run_out(full, sizes)}. Taken: {parts}")
    print(f"Nodes {like} that {len(needs)} cameras need for {goal}: {needed}")


def _node_to_copy(problem: Problem, args: argparse.Namespace) -> Node:
    named = [node for node in problem.nodes if args.like in (None, node.name)]
    if not named:
        names = ", ".join(node.name for node in problem.nodes)
        raise BadInput("BadOption", f"--like {args.like}: the saved nodes are {names}")
    node = max(named, key=lambda node: (node.compute * node.speed, node.bandwidth))
    compute, memory = args.node_cpu or node.compute, args.node_memory or node.memory
    return dataclasses.replace(node, compute=compute, memory=memory)


def _print_totals(needs: Sequence[Needs]) -> None:
    if not all(each.measured for each in needs):
        print(
            "The run did not measure all: such memory counts as a new pod's, and such CPU as none"
        )
    agents = round(sum(each.agent_millis for each in needs))
    workers = round(sum(each.worker_millis for each in needs))
    held = format_memory(SHARED_BYTES + sum(each.worker_bytes + each.agent_bytes for each in needs))
    requested = format_memory(sum(each.requested_bytes for each in needs))
    print(f"CPU used: {agents + workers}m, of which agents {agents}m and workers {workers}m")
    print(f"Memory: {held} on one machine, or requests of {requested} on Kubernetes")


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
