"""Run each scene live from cold, and print the table of docs/benchmarks.md."""

import argparse
import json
import os
from pathlib import Path

from benchmarks.watching.scenes import LABELLED, NAMES, scene
from benchmarks.watching.scoring import score
from benchmarks.watching.testbed import Setup, Unit, record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/watching")
    parser.add_argument("--scene", action="append", choices=sorted({*NAMES, *LABELLED}))
    parser.add_argument("--node-units", type=float, default=6, help="the node's CPU")
    parser.add_argument("--spec", type=json.loads, default={}, help="more of the spec, as JSON")
    parser.add_argument("--seconds", type=float, default=0, help="the least, in loops of the clip")
    args = parser.parse_args()
    data, out = args.data.resolve(), args.out.absolute()
    unit, model = Unit(data), data / "models/yolox_nano.onnx"
    print(
        "| Scene | Live F1 | Recall | IDF1 | First report | Units (worker + agent) "
        "| Agent over bare decoding | Accuracy shown, by labels | MiB of worker, agent |\n"
        + "|---" * 9
        + "|"
    )
    for name in args.scene or NAMES:
        played = scene(name, data, out)
        spec = {"classes": list(played.classes), **args.spec}
        millis = round(1000 * args.node_units * unit.time(30))
        seconds = max(len(played.labels) / played.fps, args.seconds)
        (run,) = record(played.clip, seconds, model, unit, [Setup(millis, spec)])
        (out / f"{name}.jsonl").write_text("".join(r.to_json() + "\n" for r in run.results))
        (out / f"{name}-slots.json").write_text(json.dumps(run.slots))
        got, shown = (
            score(run.results, played.labels, played.fps, played.ignored),
            run.slots[-1].get("accuracy"),
        )
        parts = (f"{cores / run.unit_seconds:.1f}" for cores in (run.worker_cores, run.agent_cores))
        print(
            f"| {name} | {got.f1:.3f} | {got.recall:.2f} | {got.idf1:.2f} "
            f"| {got.first_report_seconds:.2f} s "
            f"| {run.units:.1f} ({' + '.join(parts)}) of {1000 * run.unit_seconds:.1f} ms "
            f"| {1 + run.agent_cores / run.decoding_cores:.2f} "
            f"| {'unknown' if shown is None else f'{shown:.0%}'}, {got.accuracy:.0%} "
            f"| {run.worker_mebibytes:.0f}, {run.agent_mebibytes:.0f} |",
            flush=True,
        )


main()
