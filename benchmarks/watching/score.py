"""The labelled scenes through `freshframe analyze`, against the table in scores.json.

Run as `make score`. Each row is the mean of several takes, since one look that falls a frame later
can change who is taken for whom. It exits with 1 if a figure is worse than the table's.
"""

import argparse
import dataclasses
import functools
import itertools
import json
import logging
import multiprocessing
import os
import statistics
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import av
import numpy as np

from benchmarks.watching import scoring
from benchmarks.watching.scenes import LABELLED, Box, Scene, scene
from freshframe.analysis.replay import Reel, Replay
from freshframe.control.runtime import Node
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.manifests import Manifests
from freshframe_inference.camera import Frame
from freshframe_inference.protocol import Result
from freshframe_inference.protocol.events import Event
from freshframe_inference.replay.playback import Recording

TABLE = Path(__file__).with_name("scores.json")
SHARES = {"ample": 1000, "modest": 40, "little": 20}
"""The millicores of the node, which has no other stream."""
WITH_CROSSINGS = ("busy", "quiet", "shake")
"""Elsewhere unlabelled objects cross the lines."""
TOLERANCES = {"f1": 0.02, "idf1": 0.06, "alert_f1": 0.06, "crossings_off": 0.08}
"""Of one row. A CPU that rounds differently takes other turns, as another first frame does."""
MEAN_TOLERANCE = 0.5
"""The part of those that holds for the mean of the scenes."""
Row = dict[str, float]


class Take(NamedTuple):
    first_frame: int
    mirrored: bool


TAKES = (Take(0, False), Take(3, True), Take(7, False), Take(0, True))


class Played(NamedTuple):
    scene: Scene
    """With the labels of this take."""
    results: list[Result]
    events: list[Event]
    cpu_millis: float


def analyze(
    frames: Iterable[Frame], model: Path, millis: int, *models: InferenceModel, **spec: object
) -> Reel:
    """One stream, from cold. The reel gains `results` and `events`."""

    logging.getLogger("freshframe_inference").setLevel(logging.ERROR)

    def made(kind, **body):
        return kind.model_validate({"metadata": {"name": "default"}, "spec": body})

    stream = made(VideoStream, source={"url": "recording"}, **spec)
    others = made(EdgePool, slot="5s"), made(InferenceModel, source={"path": str(model)})
    reel = Reel(frames)
    reel.results, reel.events = [], []
    reel.on_result.append(reel.results.append)
    reel.on_event.append(reel.events.append)
    Replay(Manifests((*others, *models, stream)), [Node("a", millis)], {stream.key: reel}).run()
    if reel.failure:
        raise reel.failure
    return reel


def play(whole: Scene, take: Take, model: Path, millis: int) -> Played:
    lines = [{"name": name, "points": points} for name, points in scoring.LINES.items()]
    reel = analyze(frames_of(whole.clip, take), model, millis, classes=whole.classes, lines=lines)
    totals = reel.report.totals
    taken = labelled(whole, take, reel.results[0].width)
    return Played(taken, reel.results, reel.events, 1000 * totals.cpu_seconds / totals.seconds)


def frames_of(clip: Path, take: Take) -> Iterator[Frame]:
    frames = itertools.islice(Recording(str(clip)), take.first_frame, None)
    for number, frame in enumerate(frames):
        picture = _mirrored(frame.picture) if take.mirrored else frame.picture
        yield Frame(number, frame.captured_at, picture)


def labelled(whole: Scene, take: Take, width: int) -> Scene:
    def placed(box: Box) -> Box:
        return (width - box[2], box[1], width - box[0], box[3]) if take.mirrored else box

    labels = [{i: placed(box) for i, box in row.items()} for row in whole.labels]
    ignored = [[*map(placed, boxes)] for boxes in whole.ignored or ()]
    first = take.first_frame
    return dataclasses.replace(whole, labels=labels[first:], ignored=ignored[first:])


def figures(played: Played) -> Row:
    taken, results, events, cpu_millis = played
    boxes = scoring.score(results, taken.labels, taken.fps, taken.ignored)
    alerts = scoring.alerts(results, events, taken.labels, taken.fps, taken.ignored)
    row = {"f1": boxes.f1, "idf1": boxes.idf1, "alert_f1": alerts.f1}
    row |= {"told": alerts.told, "alerts": alerts.alerts, "visitors": alerts.visitors}
    if taken.name in WITH_CROSSINGS:
        size = results[0].width, results[0].height
        errors, crossings = scoring.crossings(events, taken.labels, size)
        row |= {"crossings": crossings, "crossings_off": errors / crossings}
    return row | {"cpu_millis": cpu_millis}


def mean(rows: Sequence[Row]) -> Row:
    """Crossings are pooled, so a scene counts by how many it has."""
    keys = dict.fromkeys(key for row in rows for key in row)
    made = {key: statistics.fmean(row[key] for row in rows if key in row) for key in keys}
    if counted := [row for row in rows if "crossings" in row]:
        offs, weights = ([row[key] for row in counted] for key in ("crossings_off", "crossings"))
        made["crossings_off"] = statistics.fmean(offs, weights)
    return {key: round(value, 3) for key, value in made.items()}


def measure(
    data: Path, cache: Path, names: Sequence[str], share: str, takes: Sequence[Take], jobs: int = 1
) -> dict[str, Row]:
    """By scene, and their mean if all are there."""
    scenes = [scene(name, data, cache) for name in names]
    one = functools.partial(_figures_of, data / "models/yolox_nano.onnx", SHARES[share])
    cases = list(itertools.product(scenes, takes))
    if jobs == 1:
        rows = list(itertools.starmap(one, cases))
    else:
        with multiprocessing.get_context("fork").Pool(jobs) as pool:
            rows = pool.starmap(one, cases, chunksize=1)
    table = {name: mean(rows[i * len(takes) :][: len(takes)]) for i, name in enumerate(names)}
    return table | ({"mean": mean([*table.values()])} if len(names) == len(LABELLED) else {})


def shortfalls(measured: dict[str, Row], share: str) -> Iterator[str]:
    for name, row in measured.items():
        expected = json.loads(TABLE.read_text())[share][name]
        for key in TOLERANCES.keys() & row.keys():
            loss = (expected[key] - row[key]) * (-1 if key == "crossings_off" else 1)
            if loss > TOLERANCES[key] * (MEAN_TOLERANCE if name == "mean" else 1):
                yield f"{share}, {name}: {key} is {row[key]}, and the table has {expected[key]}"


def markdown(table: dict[str, Row]) -> str:
    lines = ["| Scene | F1 | IDF1 | Alert F1 | Visitors told | Crossings off | Worker |"]
    lines.append("|---" * 7 + "|")
    for name, row in table.items():
        off = f"{row['crossings_off']:.0%}" if "crossings_off" in row else ""
        told = f"{row['told']:.1f} of {row['visitors']:.0f}, in {row['alerts']:.1f} alerts"
        scores = " | ".join(f"{row[key]:.3f}" for key in ("f1", "idf1", "alert_f1"))
        told = "" if name == "mean" else told
        lines.append(f"| {name} | {scores} | {told} | {off} | {row['cpu_millis']:.0f}m |")
    return "\n".join(lines)


def _figures_of(model: Path, millis: int, whole: Scene, take: Take) -> Row:
    return figures(play(whole, take, model, millis))


def _mirrored(picture: av.VideoFrame) -> av.VideoFrame:
    made = av.VideoFrame(picture.width, picture.height, picture.format.name)
    made.color_range, made.colorspace = picture.color_range, picture.colorspace
    for planes in zip(picture.planes, made.planes, strict=True):
        old, new = (np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width] for p in planes)
        new[:] = old[:, ::-1]
    return made


def arguments(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--out", type=Path, default="out/watching", help="for the scenes' clips")
    parser.add_argument("--scene", action="append", choices=LABELLED)
    parser.add_argument("--takes", type=int, default=len(TAKES))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    return parser


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--share", action="append", choices=SHARES)
    parser.add_argument("--write", action="store_true", help="make these figures the table's")
    args = parser.parse_args()
    table, failures = json.loads(TABLE.read_text()), []
    for share in args.share or SHARES:
        names, takes = args.scene or LABELLED, TAKES[: args.takes]
        measured = measure(args.data.resolve(), args.out, names, share, takes, args.jobs)
        print(f"\n{share}: a node of {SHARES[share]}m\n\n{markdown(measured)}", flush=True)
        if args.write:
            table[share] = table.get(share, {}) | measured
            TABLE.write_text(json.dumps(table, indent=1) + "\n")
        failures += shortfalls(measured, share)
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
