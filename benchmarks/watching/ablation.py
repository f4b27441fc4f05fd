"""Switches off each rule of watching in turn, and names the test or the score that then fails.

Run as `python -m benchmarks.watching.ablation [RULE...]`. It exits with 1 if nothing defends a
rule, which should then go.
"""

import contextlib
import io
import math
import multiprocessing

import pytest

from benchmarks.watching import score
from freshframe_inference.watching.tunings import TUNED

NEVER = 10**9
RULES = {
    "motion must exceed the noise": {"noise_factor": 0},
    "motion over a lag": {"lag_seconds": 0.001},
    "clutter is learned": {"clutter_growth": 0},
    "clutter spreads": {"clutter_reach_cells": 0},
    "clutter that has stopped fades": {"calm_half_life_seconds": 60},
    "clutter is looked at now and then": {"clutter_look_seconds": NEVER},
    "the camera's motion is taken out": {"camera_spread": 2},
    "optical flow can fail": {"flow_residual_levels": NEVER},
    "what is occluded coasts": {"occluded_part": 2},
    "what is intact is still there": {"intact_correlation": 2},
    "what is gone is dropped at once": {"gone_correlation": -2},
    "what is astray is not shown": {"astray_seconds": NEVER},
    "what is near is shown small": {"near_resolution": NEVER, "ample_object_pixels": 999},
    "regions have context": {"context_pixels": 0, "context_part": 0},
    "regions are merged": {"call_pixels": 1},
    "a dear look is scaled down": {"economy": 1},
    "fruitless motion waits": {"surprise_factor": 0},
    "surprising motion does not wait": {"surprise_factor": NEVER},
    "the wait grows between arrivals": {"arrival_seconds": NEVER},
    "surveys go in tiles": {"survey_resolution": NEVER},
    "checks thin out": {"check_growth": 1},
    "checks are taken along": {"early_check": 1},
    "the usual scale is learned": {"scale_memory": NEVER},
    "a stream rests": {"rest_after_seconds": (NEVER, NEVER)},
    "a frozen camera is noticed": {"frozen_seconds": NEVER},
    "boxes grow": {"first_growth": 0, "growth_acceleration": 0},
    "what stands may set off": {"setting_off_cost": NEVER},
    "a track may have coasted": {"flow_failure_cost": NEVER},
    "the gate": {"gate_cost": 1000},
    "class counts": {"mismatch_cost": 0},
    "what is shown goes first": {"tentative_cost": 0},
    "colour counts": {"colour_levels": math.inf},
    "a part is no new object": {"part_inside": 2},
    "an announcement needs evidence": {"announce_existence": 0},
    "an announcement needs travel": {"travel_sizes": 0},
    "what is occluded lasts longer": {"occluded_seconds": 0.3},
    "what is parked lasts longer still": {"longest_occlusion_seconds": 1.4},
    "what is lost is remembered": {"lost_seconds": 0},
    "a still object's state is sticky": {"still_margin": 0},
    "old scores are forgotten": {"score_memory": NEVER},
    "what is faint must move": {"moving_part": 0},
    "a label is sticky": {"relabel_factor": 1},
    "lines have a margin": {"line_margin": 0},
    "a path is traced back": {"unnoticed_seconds": 0},
    "entering a zone takes time": {"zone_enter_seconds": 0},
    "leaving a zone takes time": {"zone_leave_seconds": 0},
    "entering waits for a picture": {"picture_wait_seconds": 0},
    "counts are steady": {"count_seconds": (0, 0)},
}
QUICK = ["tests/events/test_visits.py", "tests/worker/test_pace.py", "tests/watching"]
FOOTAGE = ["-m", "slow", "tests/watching/test_footage.py"]


class Failures(list):
    """A plugin of pytest."""

    __hash__ = object.__hash__

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self.append(report.head_line)


def defender(rule: str, args) -> tuple[str, str | None]:
    """It changes the tunings, so it needs a process of its own."""
    vars(TUNED).update(RULES[rule])
    failures = Failures()
    flags = ["-x", "-p", "no:cacheprovider", "-W", "ignore::pytest.PytestAssertRewriteWarning"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = pytest.main([*flags, *QUICK], [failures])
        status = status or pytest.main([*flags, *FOOTAGE], [failures])
    if status and not failures:
        raise RuntimeError(f"the tests did not run:\n{printed.getvalue()}")
    for name in () if args.tests_only else args.scene or ("shake", "busy", "quiet"):
        if not failures:
            takes = score.TAKES[: args.takes]
            measured = score.measure(args.data.resolve(), args.out, [name], "ample", takes)
            failures += score.shortfalls(measured, "ample")
    return rule, next(iter(failures), None)


def main() -> None:
    parser = score.arguments(__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE")
    parser.add_argument("--tests-only", action="store_true")
    args, undefended = parser.parse_args(), 0
    with multiprocessing.get_context("fork").Pool(args.jobs, maxtasksperchild=1) as pool:
        for outcome in [pool.apply_async(defender, (rule, args)) for rule in args.rules or RULES]:
            rule, failure = outcome.get()
            print(f"{rule}: {failure or 'NOTHING FAILS'}", flush=True)
            undefended += not failure
    raise SystemExit(bool(undefended))


if __name__ == "__main__":
    main()
