"""Print the tables of docs/benchmarks.md on substreams and on cameras per core."""

import argparse
import os
import statistics
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from benchmarks.cameras_per_core.footage import Footage, footage
from benchmarks.cameras_per_core.scoring import scores
from benchmarks.cameras_per_core.testbed import ROLES, Recording, Site, record

MIX = ("busy", "quiet", "quiet", "quiet")
ALONE_MILLIS = 100


def sites(part: str, args: argparse.Namespace) -> list[Site]:
    if part == "substreams":
        return [
            Site(f"{scene}-{streams}", [scene], streams, ALONE_MILLIS)
            for scene in args.scenes
            for streams in (("both",) if scene == "far" else ("main", "both"))
        ]
    return [Site(name, MIX, "both", args.millis, name == "release") for name in ("now", "release")]


def row(recording: Recording, clips: Mapping[str, Footage]) -> str:
    each, cameras = scores(recording, clips), len(recording.site.scenes)
    millis = [1000 * recording.cores[role] / cameras for role in ROLES]
    memory = [recording.mebibytes[role] / cameras for role in ROLES]
    resolutions = Counter(resolution for score in each for resolution in score.resolutions)

    def mean(name: str, form: str, factor: float = 1) -> str:
        values = [factor * getattr(score, name) for score in each]
        parts = ", ".join(format(value, form) for value in values)
        return format(statistics.fmean(values), form) + (f" ({parts})" if cameras > 1 else "")

    cells = (
        recording.site.name,
        f"{sum(millis):.0f} ({' + '.join(f'{part:.0f}' for part in millis)})",
        f"{1000 / sum(millis):.1f}",
        mean("f1", ".3f"),
        mean("aopi", ".0f", 1000),
        mean("first_report_seconds", ".2f"),
        f"{sum(memory):.0f} ({' + '.join(f'{part:.0f}' for part in memory)})",
        ", ".join(f"{side}: {slots}" for side, slots in resolutions.most_common()),
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("substreams", "mix"))
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/cameras_per_core")
    parser.add_argument("--scenes", nargs="+", default=["busy", "quiet", "far"])
    parser.add_argument("--millis", type=int, default=200, help="the node's CPU for the mix")
    parser.add_argument("--settle", type=float, default=60, help="seconds before measuring")
    parser.add_argument("--seconds", type=float, default=100)
    args = parser.parse_args()
    data, out, chosen = args.data.resolve(), args.out.absolute(), sites(args.part, args)
    clips = {name: footage(name, data, out) for name in {n for s in chosen for n in s.scenes}}
    model, seconds = data / "models/yolox_nano.onnx", (args.settle, args.seconds)
    print(
        "| Site | Millicores a camera (agent + worker + controller) | Cameras a core | Live F1 "
        "| AoPI by labels, ms | First report, s | MiB a camera | Slots at each resolution |\n"
        + "|---" * 8
        + "|"
    )
    for recording in record(chosen, clips, model, out, seconds):
        print(row(recording, clips))


if __name__ == "__main__":
    main()
