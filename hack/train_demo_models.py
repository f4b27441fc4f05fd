"""Train the two detectors that ship for `demo://`, and write them as YOLOX-format ONNX files.

    python hack/train_demo_models.py [demo-small] [demo-large]

Needs the `torch` extra. They learn from streets with seeds of a million and up, which no test uses.
"""

import argparse
import dataclasses
import math
import time
from pathlib import Path
from random import Random
from typing import NamedTuple

import av
import cv2
import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional
from torchvision.ops import generalized_box_iou_loss

from freshframe_inference.camera import Frame
from freshframe_inference.camera.demo import CLASSES, VIEWS, Street, TrueObject, View

BUILTIN = Path(__file__).parent.parent / "inference-image/freshframe_inference/models/builtin"
FIRST_SEED, STREETS, PICTURES_PER_STREET = 1_000_000, 240, 16
TRAINING_VIEWS = (
    VIEWS["street"],
    VIEWS["near"],
    View(7.5, 195, 4.3, people_per_path=3, cars_per_lane=2),
    View(8.5, 185, 4.8, people_per_path=3, cars_per_lane=2, dark=True),
)
"""The last two stand nearer than the demo's `far` and `night`; scaling down covers the rest."""
LONG_SIDES = (160, 192, 224, 256, 320, 416, 512, 640, 640)
CROP_WIDTH, CROP_HEIGHT, BATCH, PADDING = 256, 128, 16, 114
STRIDES = (8, 16, 32)
LEVEL_LIMITS = (48, 112)
"""The longest side, in pixels, of the objects that strides 8 and 16 answer for."""


class Recipe(NamedTuple):
    widths: tuple[int, int, int, int]
    """The channels at strides 4 to 32."""
    depth: int
    steps: int


RECIPES = {
    "demo-small": Recipe((16, 32, 32, 48), depth=1, steps=2400),
    "demo-large": Recipe((32, 48, 64, 96), depth=2, steps=3000),
}


class Example(NamedTuple):
    jpeg: bytes
    objects: list[TrueObject]
    scale: float


def convolution(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - stride + 1) // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Detector(nn.Module):
    """A plain backbone, a feature pyramid, and a head for each stride."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        at_4, *widths = recipe.widths
        neck = widths[0]
        self.stem = convolution(3, at_4, size=4, stride=4)
        self.stages = nn.ModuleList(
            nn.Sequential(
                convolution(before, width, stride=2),
                *(convolution(width, width) for _ in range(recipe.depth)),
            )
            for before, width in zip((at_4, *widths), widths, strict=False)
        )
        self.laterals = nn.ModuleList(convolution(width, neck, size=1) for width in widths)
        self.heads = nn.ModuleList()
        for _ in STRIDES:
            last = nn.Conv2d(neck, 5 + len(CLASSES), 1)
            last.bias.data[4] = -4.5  # nearly every cell is empty
            self.heads.append(nn.Sequential(convolution(neck, neck), last))

    def logits(self, images: Tensor) -> Tensor:
        """[N, 3, H, W] in BGR 0-255 to [N, cells, 5 + classes]."""
        features, levels = self.stem(images), []
        for stage, lateral in zip(self.stages, self.laterals, strict=True):
            features = stage(features)
            levels.append(lateral(features))
        for finer in (1, 0):
            levels[finer] = levels[finer] + functional.interpolate(
                levels[finer + 1], scale_factor=2
            )
        outputs = [head(level).flatten(2) for head, level in zip(self.heads, levels, strict=True)]
        return torch.cat(outputs, dim=2).transpose(1, 2)

    def forward(self, images: Tensor) -> Tensor:
        logits = self.logits(images)
        return torch.cat([logits[..., :4], logits[..., 4:].sigmoid()], dim=2)


def draw_examples(random: Random) -> list[Example]:
    """Pictures as an agent would send them."""
    examples = []
    for seed in range(FIRST_SEED, FIRST_SEED + STREETS):
        view = random.choice(TRAINING_VIEWS)
        zoom = random.uniform(0.9, 1.15)
        street = Street(
            dataclasses.replace(view, pixels_per_metre=view.pixels_per_metre * zoom), seed
        )
        for _ in range(PICTURES_PER_STREET):
            seconds, long_side = random.uniform(0, 600), random.choice(LONG_SIDES)
            frame = Frame(0, 0, av.VideoFrame.from_numpy_buffer(street.picture(seconds), "bgr24"))
            jpeg = frame.jpeg(long_side, quality=random.randint(70, 90))
            examples.append(Example(jpeg, street.truth(seconds), long_side / frame.width))
    return examples


def crop(example: Example, random: Random) -> tuple[np.ndarray, list[tuple[int, np.ndarray]]]:
    """A padded window, mostly on the street, and the (class, corners) of what is half in it."""
    image = cv2.imdecode(np.frombuffer(example.jpeg, np.uint8), cv2.IMREAD_COLOR)
    height, width = image.shape[:2]
    left = min(max(random.randint(-24, max(width - CROP_WIDTH, 0) + 24), 0), width - 128)
    lowest = max(height - CROP_HEIGHT, 0) + 16
    top = random.randint(0 if random.random() < 0.3 else lowest // 2, lowest)
    part = image[top : top + CROP_HEIGHT, left : left + CROP_WIDTH]
    window = np.full((CROP_HEIGHT, CROP_WIDTH, 3), PADDING, np.uint8)
    window[: part.shape[0], : part.shape[1]] = part
    objects = []
    for label, box in example.objects:
        whole = np.array(box) * example.scale - (left, top, left, top)
        seen = whole.clip(0, (CROP_WIDTH, CROP_HEIGHT) * 2)
        if 2 * np.prod(seen[2:] - seen[:2]) >= np.prod(whole[2:] - whole[:2]):
            objects.append((CLASSES.index(label), seen))
    return window, objects


def cells_for(box: np.ndarray) -> list[tuple[int, list[float]]]:
    """The cells that must find `box`: its centre's, and the neighbours that lie inside it.

    Each comes as its row in the output, and the box's corners in strides from that cell.
    """
    level = sum(max(box[2:] - box[:2]) > limit for limit in LEVEL_LIMITS)
    first_row = sum(CROP_WIDTH * CROP_HEIGHT // stride**2 for stride in STRIDES[:level])
    x0, y0, x1, y1 = (box / STRIDES[level]).tolist()

    def along(low: float, high: float) -> set[int]:
        centre = (low + high) / 2
        nearest = math.floor(centre - 0.5), math.floor(centre + 0.5)
        return {int(centre), *(cell for cell in nearest if low < cell + 0.5 < high)}

    return [
        (first_row + y * CROP_WIDTH // STRIDES[level] + x, [x0 - x, y0 - y, x1 - x, y1 - y])
        for x in along(x0, x1)
        for y in along(y0, y1)
    ]


def batch_loss(detector: Detector, examples: list[Example], random: Random) -> Tensor:
    crops = [crop(example, random) for example in random.sample(examples, BATCH)]
    targets = {
        (index, row): (label, corners)
        for index, (_, objects) in enumerate(crops)
        for label, box in objects
        for row, corners in cells_for(box)
    }
    places = tuple(torch.tensor(list(targets)).T)
    labels, true_boxes = (torch.tensor(column) for column in zip(*targets.values(), strict=True))

    images = torch.from_numpy(np.stack([window for window, _ in crops])).permute(0, 3, 1, 2)
    with torch.autocast("cpu", torch.bfloat16):
        logits = detector.logits(images.float()).float()
    chosen = logits[places]
    centres, half_sizes = chosen[:, :2], chosen[:, 2:4].clamp(max=4).exp() / 2
    boxes = torch.cat([centres - half_sizes, centres + half_sizes], dim=1)
    misfit = generalized_box_iou_loss(boxes, true_boxes)
    # A box that fits badly is taught a low score, so that a blur gives misses, not false boxes.
    objectness = torch.zeros(logits.shape[:2])
    objectness[places] = (1.2 * (1 - misfit.detach())).clamp(0.1, 1)
    classes = functional.one_hot(labels, len(CLASSES)).float()
    cross_entropy = functional.binary_cross_entropy_with_logits
    return (
        3 * misfit.sum()
        + 0.5 * (boxes - true_boxes).abs().sum()
        + cross_entropy(logits[..., 4], objectness, reduction="sum")
        + cross_entropy(chosen[:, 5:], classes, reduction="sum")
    ) / len(targets)


def train(recipe: Recipe, examples: list[Example]) -> Detector:
    random = Random(0)
    torch.manual_seed(0)
    detector = Detector(recipe).to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(detector.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, recipe.steps, pct_start=0.1)
    for step in range(recipe.steps):
        loss = batch_loss(detector, examples, random)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        if step % 200 == 0:
            print(
                f"step {step}: loss {loss.item():.2f}, {time.process_time():.0f} CPU-s", flush=True
            )
    return detector.eval()


def export(detector: Detector, path: Path) -> None:
    height, width = (32 * torch.export.Dim(name, min=1, max=256) for name in ("rows", "columns"))
    model = torch.onnx.export(
        detector.to(memory_format=torch.contiguous_format),
        (torch.zeros(1, 3, 384, 640),),
        input_names=["images"],
        output_names=["output"],
        dynamic_shapes=({2: height, 3: width},),
        opset_version=18,
        verbose=False,
    ).model_proto
    graph = model.graph
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]  # stack traces, with the paths of the machine that trained
    onnx.helper.set_model_props(model, {"format": "YOLOX", "names": repr(dict(enumerate(CLASSES)))})
    onnx.save(model, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(RECIPES))
    parser.add_argument("--output", type=Path, default=BUILTIN)
    args = parser.parse_args()
    torch.set_num_threads(1)
    args.output.mkdir(parents=True, exist_ok=True)
    examples = draw_examples(Random(0))
    for name in args.names:
        export(train(RECIPES[name], examples), args.output / f"{name}.onnx")


if __name__ == "__main__":
    main()
