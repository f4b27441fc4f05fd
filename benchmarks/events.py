"""Events from a live `freshframe run`, as an MQTT subscriber gets them, against what happened.

Run as `python -m benchmarks.events`. It needs Mosquitto, and takes a quarter of an hour.
"""

import argparse
import itertools
import json
import os
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.watching.scenes import FPS, Labels, read_labels
from freshframe_inference.imaging.geometry import iou
from freshframe_inference.watching.events.lines import crossing
from testbed.live import live_run
from testbed.manifests import manifest, resource, stream
from testbed.receivers import Mosquitto

LINES = {
    "left": [[30, 0], [30, 100]],
    "middle": [[50, 0], [50, 100]],
    "right": [[75, 0], [75, 100]],
}
VTEST_SIZE = (768, 576)
ONE_BY_ONE_FRAMES, ONE_BY_ONE_VISITS = 1394, 6
PARKED_FRAMES = 10 * 60 * 30
PARKED_CARS = (
    (27, 363, 140, 424),
    (247, 368, 334, 419),
    (382, 359, 465, 407),
    (511, 358, 587, 410),
)
"""In cdnet-fall-trees, model-labelled. Traffic passes in front of them."""


class Heard(NamedTuple):
    events: list[dict[str, Any]]
    totals: list[int]
    """The published count of all objects, at each change."""


def play(data: Path, clip: str, frames: int, node: str, **spec: object) -> Heard:
    """From cold, until the stream has passed this many frames."""
    with tempfile.TemporaryDirectory() as name:
        folder, broker = Path(name), Mosquitto(Path(name))
        sink = {"name": "out", "mqtt": {"url": broker.url}, "events": True}
        site = manifest(
            folder,
            resource(
                "InferenceModel", "nano", source={"path": str(data / "models/yolox_nano.onnx")}
            ),
            stream("bench", str(data / "clips" / clip), sinks=[sink], **spec),
        )

        def has_ended() -> bool:
            results = (text for topic, text in broker.messages[::-1] if topic.endswith("/result"))
            return json.loads(next(results, "{}")).get("frame", 0) >= frames

        broker.start()
        try:
            with live_run(folder, "run", site, "--node", node) as run:
                run.until(has_ended, seconds=frames)
                events, counts = broker.events(), broker.on("/counts")
        finally:
            broker.stop()
    totals = [total for total, _ in itertools.groupby(json.loads(c)["total"] for c in counts)]
    return Heard([event for event in events if event["frame"] < frames], totals)


def labelled_crossings(labels: Labels) -> Counter[str]:
    truth = Counter[str]()
    for before, after in itertools.pairwise(labels):
        for person, (name, points) in itertools.product(before.keys() & after, LINES.items()):
            start, end = ((x * VTEST_SIZE[0] / 100, y * VTEST_SIZE[1] / 100) for x, y in points)
            feet = (((b[0] + b[2]) / 2, b[3]) for b in (before[person], after[person]))
            truth[name] += crossing((start, end), *feet) is not None
    return truth


def vtest(data: Path, node: str) -> str:
    labels = read_labels(data / "truth/vtest.gt.txt")
    truth = labelled_crossings(labels)
    lines = [{"name": name, "points": points} for name, points in LINES.items()]
    heard = play(data, "vtest.avi", len(labels), node, classes=["person"], lines=lines)
    crossed = Counter(event["line"] for event in heard.events if "line" in event)
    changes = sum(len(before) != len(after) for before, after in itertools.pairwise(labels))
    return (
        f"crossings {crossed.total()} {[crossed[name] for name in LINES]}, by the labels "
        f"{truth.total()} {[truth[name] for name in LINES]}; the count "
        f"changed {len(heard.totals) - 1} times, by the labels {changes}; "
        f"{sum(event['type'] == 'ObjectEntered' for event in heard.events)} entered, "
        f"by the labels {len(set().union(*labels))}"
    )


def one_by_one(data: Path, node: str) -> str:
    """It plays on for a moment, since ObjectLeft comes some seconds after the last visit."""
    clip, frames = "one-by-one-person-detection.mp4", ONE_BY_ONE_FRAMES + 5 * FPS
    events = play(data, clip, frames, node, classes=["person"]).events
    told = (
        f"{event['type'].removeprefix('Object')} {event['frame'] / FPS:.0f}" for event in events
    )
    return f"{ONE_BY_ONE_VISITS} visits gave {', '.join(told)}"


def parked(data: Path, node: str) -> str:
    """Counts all events of any object that was announced in a parked car's place."""
    heard = play(data, "cdnet-fall-trees.mp4", PARKED_FRAMES, node, classes=["car", "truck"])
    by_object = defaultdict(list)
    for event in heard.events:
        by_object[event["object"]["id"]].append(event)
    cars = [
        [
            f"{event['type'].removeprefix('Object')} {event['frame'] / 30:.0f}"
            for events in by_object.values()
            if iou(events[0]["object"]["box"], place) >= 0.5
            for event in events
        ]
        for place in PARKED_CARS
    ]
    return f"the four parked cars gave {cars}, among {len(by_object)} objects"


def main() -> None:
    cases: dict[str, Callable[[Path, str], str]] = {
        "vtest": vtest,
        "one-by-one": one_by_one,
        "parked": parked,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FRESHFRAME_TEST_DATA", "../shared/data")
    )
    parser.add_argument("--case", action="append", choices=cases)
    parser.add_argument("--node", default="a=200m,10M")
    args = parser.parse_args()
    for name in args.case or cases:
        print(f"{name}: {cases[name](args.data.resolve(), args.node)}", flush=True)


if __name__ == "__main__":
    main()
