"""How fast one stream of a heavy model is answered on a node of one core, and of two.

Each run is `freshframe run` from cold, and the sizes take turns. The figure is the time from a
frame's capture to its result, over the results that came from the model.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import yaml

from freshframe.resources import API_VERSION

_WARM_UP_SECONDS = 8


class Run(NamedTuple):
    median_ms: float
    slowest_tenth_ms: float
    results_per_second: float
    threads: int
    used_cpu_millis: int
    age_ms: float
    aopi_ms: float
    planned_aopi_ms: float


def measure(model: Path, clip: Path, cores: int, seconds: float) -> Run:
    specs = {
        "InferenceModel": {"source": {"path": str(model)}},
        "VideoStream": {"source": {"url": str(clip)}, "mode": "FrameByFrame", "resolutions": [640]},
    }
    documents = [
        {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": "bench"}, "spec": spec}
        for kind, spec in specs.items()
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.yaml").write_text(yaml.safe_dump_all(documents))
        command = [sys.executable, "-m", "freshframe", "run", "site.yaml", "--port", "0"]
        command += ["--node", f"a={cores},30M", "--slot", "4s", "--history-dir", "history"]
        command += ["--duration", f"{_WARM_UP_SECONDS + seconds + 2}s"]
        command += ["--results", "results.jsonl", "--report", "report.json"]
        subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
        results = list(map(json.loads, (folder / "results.jsonl").read_text().splitlines()))
        slots = [s["streams"][0] for s in json.loads((folder / "report.json").read_text())["slots"]]
    times = [datetime.fromisoformat(result["capturedAt"]).timestamp() for result in results]
    start = times[0] + _WARM_UP_SECONDS
    ages = [1000 * r["ageSeconds"] for r, at in zip(results, times, strict=True) if at >= start]
    slots = [slot for slot in slots[3:] if slot["aopiSeconds"]]

    def mean(key: str) -> float:
        return statistics.fmean(slot[key] for slot in slots)

    return Run(
        statistics.median(ages),
        statistics.quantiles(ages, n=10)[-1],
        len(ages) / (times[-1] - start),
        slots[-1]["threads"],
        round(mean("usedCpuMillis")),
        *(1000 * mean(key) for key in ("ageSeconds", "aopiSeconds", "predictedAopiSeconds")),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="such as yolov5n.onnx")
    parser.add_argument("clip", type=Path)
    parser.add_argument("--seconds", type=float, default=16, help="measured in each run")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    runs: dict[int, list[Run]] = {1: [], 2: []}
    print("cores", *Run._fields)
    for _ in range(args.rounds):
        for cores, done in runs.items():
            done.append(measure(args.model.resolve(), args.clip.resolve(), cores, args.seconds))
            print(cores, *(f"{figure:.4g}" for figure in done[-1]), flush=True)
    one, two = (Run(*map(statistics.median, zip(*done, strict=True))) for done in runs.values())
    print(
        f"two cores answer {one.median_ms / two.median_ms:.2f} times as fast as one, "
        f"and {two.results_per_second / one.results_per_second:.2f} times as often"
    )


if __name__ == "__main__":
    main()
