"""How often each demo detector is right, against the scenes' exact ground truth.

Frames go the way that live ones do: scaled, JPEG-encoded, then through the worker's model code.
A frame is right at F1 >= 0.6, with boxes matched by class at IoU >= 0.5. Nothing here is timed.
"""

import argparse
from collections.abc import Iterable, Sequence

from freshframe_inference.camera import Frame
from freshframe_inference.camera.demo import VIEWS, Demo, TrueObject
from freshframe_inference.models import Model, Selector, decode_image, load_model
from freshframe_inference.protocol import Agreement, FoundObject, Interest, ModelConfig

RESOLUTIONS = (160, 192, 256, 320, 416, 640)
FRAME_STEP = 37

Box = tuple[int, int, int, int]


def overlap(a: Box, b: Box) -> float:
    shared = max(min(a[2], b[2]) - max(a[0], b[0]), 0) * max(min(a[3], b[3]) - max(a[1], b[1]), 0)
    return shared / (sum((x1 - x0) * (y1 - y0) for x0, y0, x1, y1 in (a, b)) - shared)


def is_right(found: Sequence[FoundObject], truth: Sequence[TrueObject]) -> bool:
    agreement, unmatched = Agreement(), list(truth)
    for thing in found:
        fits = [(overlap(thing.box, t.box), t) for t in unmatched if t.label == thing.label]
        if fits and max(fits)[0] >= agreement.match_iou:
            unmatched.remove(max(fits)[1])
    return 2 * (len(truth) - len(unmatched)) >= agreement.min_f1 * (len(found) + len(truth))


def accuracy(model: Model, resolution: int, demos: Iterable[Demo], frames_each: int) -> float:
    selector, verdicts = Selector(Interest(), Agreement()), []
    for demo in demos:
        for number in range(0, frames_each * FRAME_STEP, FRAME_STEP):
            frame = Frame(number, 0, demo.picture(number))
            findings = model.infer(decode_image(frame.jpeg(resolution)), selector.min_score)
            found = selector.objects(findings, frame.width, frame.height)
            verdicts.append(is_right(found, demo.truth(number)))
    return sum(verdicts) / len(verdicts)


def demo_model(name: str) -> Model:
    return load_model(ModelConfig(name=name, path=f"{name}.onnx"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--frames", type=int, default=20, help="for each seed")
    args = parser.parse_args()
    models = {name: demo_model(name) for name in ("demo-small", "demo-large")}
    print("| Scene | Model |", " | ".join(map(str, RESOLUTIONS)), "|")
    print("|---" * (2 + len(RESOLUTIONS)) + "|")
    for view in VIEWS:
        demos = [Demo(f"demo://{view}?seed={seed}") for seed in range(args.seeds)]
        for name, model in models.items():
            shares = (accuracy(model, side, demos, args.frames) for side in RESOLUTIONS)
            print(f"| `{view}` | `{name}` |", " | ".join(f"{s:.0%}" for s in shares), "|")


if __name__ == "__main__":
    main()
