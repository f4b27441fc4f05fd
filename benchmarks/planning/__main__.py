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

_SAME_CPU = 0.01
_HEAD = (
    "| Site | Level | `lbcd` | Best fixed setting | On the same node | On the same CPU "
    "| Alert F1 of both |\n" + "|---" * 7 + "|"
)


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


def best_fixed(site: Site) -> Fixed:
    """In hindsight: the best frame rate, then the best resolution for it, by AoPI times CPU."""

    def best_of(settings: Sequence[Fixed]) -> Fixed:
        tried = dict(
            zip(settings, outcomes([replace(site, fixed=s) for s in settings]), strict=True)
        )
        for setting, each in tried.items():
            print(f"  {setting}: {1000 * each.aopi:.0f} ms on {each.cpu_millis:.0f}m", flush=True)
        return min(tried, key=lambda setting: tried[setting].aopi * tried[setting].cpu_millis)

    fps = best_of([Fixed(RESOLUTIONS[2], fps) for fps in FPS]).fps
    return best_of([Fixed(resolution, fps) for resolution in RESOLUTIONS])


def on_same_cpu(fixed: Site, cpu_millis: float) -> Site:
    """The node on which it uses as much in all. Its idle cameras leave their shares unused."""
    used, slope = outcomes([fixed])[0].cpu_millis, 1.2
    for _ in range(3):
        if abs(used / cpu_millis - 1) < _SAME_CPU:
            break
        step = round((cpu_millis - used) / slope / 8) * 8 or (8 if used < cpu_millis else -8)
        fixed = replace(fixed, millis=fixed.millis + step)
        before, used = used, outcomes([fixed])[0].cpu_millis
        slope = min(max((used - before) / step, 0.3), 2)
    return fixed


def mean(runs: Iterable[Outcome], figure: str) -> float:
    return statistics.geometric_mean(getattr(each, figure) for each in runs)


def shown(runs: Sequence[Outcome]) -> str:
    return f"{1000 * mean(runs, 'aopi'):.0f} ms, {mean(runs, 'cpu_millis'):.0f}m"


def compared(site: Site, fixed: Fixed, takes: int) -> tuple[str, float, float]:
    def runs(each: Site) -> list[Outcome]:
        return outcomes([replace(each, take=take) for take in range(takes)])

    ours, same_node = runs(site), runs(replace(site, fixed=fixed))
    same_cpu = runs(on_same_cpu(replace(site, fixed=fixed), mean(ours, "cpu_millis")))
    gains = [mean(theirs, "aopi") / mean(ours, "aopi") for theirs in (same_node, same_cpu)]
    cells = (
        shown(ours),
        str(fixed),
        f"{gains[0]:.2f} ({shown(same_node)})",
        f"**{gains[1]:.2f}** ({shown(same_cpu)})",
        f"{mean(ours, 'alert_f1'):.2f}, {mean(same_cpu, 'alert_f1'):.2f}",
    )
    return " | ".join(cells), *gains


def in_analyze(sites: dict[str, Site], best: dict[str, Fixed], args: argparse.Namespace) -> None:
    print(_HEAD)
    for variant in args.variant or VARIANTS:
        gains = []
        for level, site in sites.items():
            cells, *both = compared(replace(site, variant=variant), best[level], args.takes)
            gains.append(both)
            print(f"| {variant} | {level} | {cells} |", flush=True)
        same_node, same_cpu = map(statistics.geometric_mean, zip(*gains, strict=True))
        print(f"| {variant} | Geometric mean | | | {same_node:.2f} | **{same_cpu:.2f}** | |")


def live(sites: dict[str, Site], best: dict[str, Fixed], args: argparse.Namespace) -> None:
    """The fixed setting gets the node on which it used the planner's CPU in `analyze`."""
    print(
        "| Level | `lbcd` | Fixed | Gain, in each repeat | Alert F1 of both |\n" + "|---" * 5 + "|"
    )
    for level, site in sites.items():
        fixed = on_same_cpu(replace(site, fixed=best[level]), outcomes([site])[0].cpu_millis)
        pair = [replace(each, seconds=args.live_seconds) for each in (site, fixed)]
        ours, theirs = zip(*(side_by_side(pair) for _ in range(args.repeats)), strict=True)
        each = ", ".join(f"{b.aopi / a.aopi:.2f}" for a, b in zip(ours, theirs, strict=True))
        gain = f"**{mean(theirs, 'aopi') / mean(ours, 'aopi'):.2f}** ({each})"
        alerts = f"{mean(ours, 'alert_f1'):.2f}, {mean(theirs, 'alert_f1'):.2f}"
        print(f"| {level} | {shown(ours)} | {shown(theirs)} | {gain} | {alerts} |", flush=True)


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
