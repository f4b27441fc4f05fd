"""What a stronger model beside YOLOX-Nano does to false alarms, to visitors and to delays.

freshframe export facebook/detr-resnet-50
python -m benchmarks.planning.opinions detr-resnet-50.yaml
"""

import itertools
import statistics
import time
from pathlib import Path
from unittest import mock

from benchmarks.watching import score, scoring
from benchmarks.watching.scenes import FPS, scene
from freshframe.resources.catalogue import find_model
from freshframe_inference.protocol.events import EventType
from freshframe_inference.worker.profiling import opinions

_SMALL = {"resolutions": [256, 416, 640]}
_CASES = {
    "hydrant": ("pedestrians", 0, {}),
    "hydrant, still score 45": ("pedestrians", 0, {"minStillScorePercent": 45}),
    "sign": ("empty", 300, _SMALL),
    "sign, later": ("empty", 400, _SMALL),
    "crowd": ("busy", 0, {}),
}
"""A scene, its first frame and a spec."""
_PARKED = {"classes": ["car", "truck"]}


def main() -> None:
    parser = score.arguments(__doc__)
    parser.add_argument("stronger", help="a model's file or manifest")
    parser.add_argument("--millis", type=int, nargs="+", default=[15, 60, 1000])
    args = parser.parse_args()
    data, costs, name_of = args.data.resolve(), [], opinions.name_of
    small, stronger = data / "models/yolox_nano.onnx", find_model(args.stronger)

    def timed(*arguments):
        started = time.thread_time()
        name = name_of(*arguments)
        costs.append(time.thread_time() - started)
        return name

    def played(name: str, millis: int, more: list, spec: dict) -> tuple[list, scoring.Alerts]:
        shown, first, own = _CASES[name]
        take, whole = score.Take(first, False), scene(shown, data, Path(args.out))
        frames, spec = score.frames_of(whole.clip, take), {"classes": whole.classes} | own | spec
        with mock.patch.object(opinions, "name_of", timed):
            reel = score.analyze(frames, small, millis, *more, **spec)
        taken = score.labelled(whole, take, reel.results[0].width)
        told = scoring.alerts(reel.results, reel.events, taken.labels, taken.fps, taken.ignored)
        entered = (e for e in reel.events if e.type is EventType.OBJECT_ENTERED)
        return [event for event in entered if event.object.stationary], told

    print(
        "| Scene | Node | Still people announced, without and with | Visitors told |\n"
        + "|---" * 4
        + "|"
    )
    for name, millis in itertools.product(_CASES, args.millis):
        both = [played(name, millis, more, {}) for more in ([], [stronger])]
        still = " and ".join(str([event.object.box[:2] for event in events]) for events, _ in both)
        told = " and ".join(str(alerts.told) for _, alerts in both)
        print(f"| {name} | {millis}m | {still} | {told} of {both[0][1].visitors} |", flush=True)
    for millis in args.millis:
        both = [played("sign, later", millis, more, _PARKED)[0] for more in ([], [stronger])]
        times = " and ".join(str([event.frame / FPS for event in events]) for events in both)
        print(f"On {millis}m, parked cars are announced after {times} s", flush=True)
    print(f"{len(costs)} opinions took a median of {statistics.median(costs):.2f} s of CPU")


main()
