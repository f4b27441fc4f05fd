"""Plan one slot: read a problem as JSON, and print its plan."""

import argparse
import json
import sys
import time
from pathlib import Path

from freshframe.planner import POOLED_BOUND, SOLVERS, PlanningError, Problem, check_solver, solve
from freshframe_inference.protocol import BadInput

MAX_PROBLEM_BYTES = 128 * 2**20


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM.json",
        type=Path,
        help="a problem, or the file of `run --report`; - reads standard input",
    )
    parser.add_argument(
        "--solver",
        default="lbcd",
        choices=(*SOLVERS, POOLED_BOUND),
        help="default: %(default)s",
    )


def run(args: argparse.Namespace) -> None:
    problem = read_problem(args.problem)
    try:
        check_solver(args.solver)
        started = time.perf_counter()
        plan = solve(problem, args.solver)
        seconds = time.perf_counter() - started
    except PlanningError as error:
        raise BadInput("BadSolver", str(error)) from None
    print(json.dumps({"solveSeconds": round(seconds, 6), **plan.to_json()}, indent=2))


def read_problem(path: Path) -> Problem:
    """The problem in this file, or under its key "problem" if it is a run's report."""
    return read_report(path)[0]


def read_report(path: Path) -> tuple[Problem, object]:
    """The problem, and all of the file's JSON."""
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            text = file.read(MAX_PROBLEM_BYTES + 1)
        if len(text) > MAX_PROBLEM_BYTES:
            raise PlanningError(f"larger than {MAX_PROBLEM_BYTES >> 20} MiB")
        data = json.loads(text)
        if isinstance(data, dict) and "slots" in data and not data.get("problem"):
            raise PlanningError("this report holds no problem; its run ended before the first plan")
        return Problem.from_json(
            data.get("problem", data) if isinstance(data, dict) else data
        ), data
    except OSError as error:
        raise BadInput("BadProblem", f"{path}: {error.strerror}") from None
    except PlanningError as error:
        raise BadInput("BadProblem", f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise BadInput("BadProblem", f"{path}: not JSON: {error}") from None
