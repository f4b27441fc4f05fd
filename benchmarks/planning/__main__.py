"""Prints the planner's tables in docs/benchmarks.md. Replays that `--out` holds are not rerun."""

import argparse
import hashlib
import multiprocessing
import os
import pickle
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.planning.live import side_by_side
from benchmarks.planning.outcome import Outcome
from benchmarks.planning.replayed import decoded, replayed
from benchmarks.planning.site import FPS, LEVELS, RESOLUTIONS, VARIANTS, Fixed, Site

_SAME_CPU = 0.99, 1.03
_SATED_SLOPE = 0.1
"""A setting that uses less than this part of a larger node has all that it can use."""
_LEAST_MILLIS = 80
_HOPELESS = 1.3


def outcomes(sites: Sequence[Site]) -> list[Outcome]:
    for site in sites:
        for frames in site.cameras.values():
            decoded(frames[0][0].clip)  # before the fork, so that all share it
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.map(_kept, sites, chunksize=1)


def _kept(site: Site) -> Outcome:
    path = site.out / "planning" / hashlib.sha256(repr(site).encode()).hexdigest()[:16]
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(replayed(site)))
    return pickle.loads(path.read_bytes())


def best_fixed(site: Site) -> Site:
    """In hindsight, on the planner's CPU: the best frame rate, then the best resolution for it."""

    def aopi(fixed: Site) -> float:
        return outcomes([fixed])[0].aopi

    def tried(fixed: Site) -> Site:
        print(f"  {fixed.fixed}, node of {fixed.millis}m: {shown(outcomes([fixed]))}", flush=True)
        return fixed

    def paced(fps: int | None) -> Site:
        return tried(on_same_cpu(replace(site, fixed=Fixed(RESOLUTIONS[2], fps)), ours.cpu_millis))

    ours, rates = outcomes([site])[0], []
    for fps in FPS:
        if 0.5 / fps < _HOPELESS * ours.aopi:  # a result is half a frame old at best
            rates.append(paced(fps))
            if aopi(rates[-1]) > _HOPELESS * min(map(aopi, rates)):  # frames now starve the looks
                break
    best = min([*rates, paced(None)], key=aopi)
    sized = (replace(best, fixed=best.fixed._replace(resolution=each)) for each in RESOLUTIONS)
    return min(map(tried, sized), key=aopi)


def on_same_cpu(fixed: Site, cpu_millis: float) -> Site:
    """The node on which it uses as much in all. Its idle cameras leave their shares unused."""
    used, slope = outcomes([fixed])[0].cpu_millis, 0.9
    for _ in range(3):
        if _SAME_CPU[0] < used / cpu_millis < _SAME_CPU[1] or slope < _SATED_SLOPE:
            break
        step = round((cpu_millis - used) / slope / 8) * 8 or (8 if used < cpu_millis else -8)
        fixed = replace(fixed, millis=max(fixed.millis + step, _LEAST_MILLIS))
        before, used = used, outcomes([fixed])[0].cpu_millis
        slope = min((used - before) / step, 2)
    return fixed


def mean(runs: Iterable[Outcome], figure: str) -> float:
    return statistics.geometric_mean(getattr(each, figure) for each in runs)


def shown(runs: Sequence[Outcome]) -> str:
    return f"{1000 * mean(runs, 'aopi'):.0f} ms, {mean(runs, 'cpu_millis'):.0f}m"


def in_analyze(sites: dict[str, Site], best: dict[str, Site], args: argparse.Namespace) -> None:
    def runs(site: Site) -> list[Outcome]:
        return outcomes([replace(site, take=take) for take in range(args.takes)])

    print("| Site | Level | `lbcd` | Best fixed setting | Gain | Alert F1 of both |")
    print("|---" * 6 + "|")
    for variant in args.variant or VARIANTS:
        gains = []
        for level, site in sites.items():
            ours = runs(replace(site, variant=variant))
            fixed = on_same_cpu(replace(best[level], variant=variant), ours[0].cpu_millis)
            theirs = runs(fixed)
            gains.append(mean(theirs, "aopi") / mean(ours, "aopi"))
            figures = f"{shown(ours)} | {shown(theirs)}: {fixed.fixed} | {gains[-1]:.2f}"
            print(f"| {variant} | {level} | {figures} | {alerts(ours, theirs)} |", flush=True)
        print(f"| {variant} | Geometric mean | | | **{statistics.geometric_mean(gains):.2f}** | |")


def alerts(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> str:
    return f"{mean(ours, 'alert_f1'):.2f}, {mean(theirs, 'alert_f1'):.2f}"


def live(sites: dict[str, Site], best: dict[str, Site], args: argparse.Namespace) -> None:
    """The fixed setting gets the node on which it used the planner's CPU in `analyze`."""
    print(
        "| Level | `lbcd` | Fixed | Gain, in each repeat | Alert F1 of both |\n" + "|---" * 5 + "|"
    )
    for level, site in sites.items():
        pair = [replace(each, seconds=args.live_seconds) for each in (site, best[level])]
        ours, theirs = zip(*(side_by_side(pair) for _ in range(args.repeats)), strict=True)
        each = ", ".join(f"{b.aopi / a.aopi:.2f}" for a, b in zip(ours, theirs, strict=True))
        gain = f"**{mean(theirs, 'aopi') / mean(ours, 'aopi'):.2f}** ({each})"
        figures = f"{shown(ours)} | {shown(theirs)} | {gain} | {alerts(ours, theirs)}"
        print(f"| {level} | {figures} |", flush=True)


def predictions(sites: dict[str, Site], takes: int) -> None:
    """Over the second half of each run."""
    errors = []
    for run in outcomes([replace(s, take=take) for s in sites.values() for take in range(takes)]):
        for name, camera in run.cameras.items():
            given = [
                slot[name].assignment for slot in run.slots[len(run.slots) // 2 :] if name in slot
            ]
            predicted = statistics.fmean(each.predicted_aopi_seconds for each in given)
            errors.append(abs(predicted / camera.settled_aopi - 1))
    within, median = sum(error <= 0.2 for error in errors), statistics.median(errors)
    print(f"Predicted within 20% for {within} of {len(errors)} streams; median error {median:.0%}")


def floors(site: Site) -> None:
    free = outcomes([site])[0].slots[-1]["pool"].long_term_accuracy
    percents = [site.floor_percent, *(min(round(100 * free) + more, 100) for more in (4, 8, 12))]
    print("| Floor | Accuracy shown | By the labels | AoPI | `AccuracyMet` |\n" + "|---" * 5 + "|")
    runs = outcomes([replace(site, floor_percent=percent) for percent in percents])
    for percent, run in zip(percents, runs, strict=True):
        pool = run.slots[-1]["pool"]
        figures = f"{pool.long_term_accuracy:.0%} | {run.accuracy:.0%} | {1000 * run.aopi:.0f} ms"
        print(f"| {percent}% | {figures} | {pool.condition('AccuracyMet').reason} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("analyze", "live", "predictions", "floors"))
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/watching")
    parser.add_argument("--level", action="append", choices=LEVELS)
    parser.add_argument("--variant", action="append", choices=VARIANTS)
    parser.add_argument("--takes", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--live-seconds", type=int, default=120)
    args = parser.parse_args()
    data, out = args.data.resolve(), args.out.resolve()
    sites = {level: Site(data, out, LEVELS[level]) for level in args.level or LEVELS}
    if {"analyze", "live"} & set(args.parts):
        best = {level: best_fixed(site) for level, site in sites.items()}
    for part in args.parts:
        if part == "predictions":
            predictions(sites, args.takes)
        elif part == "floors":
            floors(next(iter(sites.values())))
        else:
            (live if part == "live" else in_analyze)(sites, best, args)


main()
