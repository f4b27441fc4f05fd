"""Exports a module, and keeps the file only if a worker can load it and it agrees with torch."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from freshframe_inference.protocol import BadInput, Fault, ModelConfig, ModelFormat

from ..arrays import Image, Size, Tensor
from ..families import FAMILIES
from ..feeding import Feed, Painter, Placement
from ..labels import BACKGROUND, COCO_91, numbered
from ..loading import load_model
from ..metadata import ModelMetadata
from ..model import Model
from ..network import Network
from ..sessions import Provider
from .comparison import TOLERANCE, detection_difference, difference, query_difference
from .source import TorchModel
from .tracing import Exportable, trace

STRIDE = 32


@dataclass(frozen=True)
class Export:
    model: Model
    differences: dict[Size, float]
    """From torch's output, at each size that was compared."""
    saw_nothing: bool
    """Whether it is a detector that found no object, so that only its silence was compared."""


def convert(
    source: TorchModel,
    config: ModelConfig,
    output: Path,
    size: Size,
    free_size: bool,
    picture: Image | None,
) -> Export:
    module = Exportable(source.module)
    usual = ModelFormat.MASK_RCNN if module.is_torchvision_detector else ModelFormat.SEMANTIC
    format = config.format or source.format or usual
    feed = (source.feed or FAMILIES[format][0].feed).overridden(config, ModelMetadata({}))
    metadata = {
        "format": str(format),
        "imgsz": str([size.height, size.width]),
        "color_order": feed.color_order,
        "scaling": feed.scaling,
        "fixed_size": str(not free_size),
    }
    if feed.mean and feed.deviation:
        metadata["normalisation"] = repr([feed.mean, feed.deviation])
    if labels := _labels(config.labels or source.labels, module.class_count):
        metadata["names"] = repr(dict(enumerate(labels)))
    picture = _test_pattern() if picture is None else picture
    sizes = [size, _another_size(size)] if free_size else [size]
    samples = {size: _sample(picture, size, feed) for size in sizes}

    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        draft = Path(folder, output.name).absolute()
        trace(module, samples[size], draft, free_size, metadata)
        model = load_model(ModelConfig(name=config.name, path=str(draft)))
        network = Network(draft, Provider.of(config), "NCHW")
        compare = detection_difference if module.is_torchvision_detector else difference
        if source.format is ModelFormat.RT_DETR:
            compare = query_difference
        differences, saw_nothing = {}, module.is_torchvision_detector
        for sample_size, sample in samples.items():
            advice = "" if sample_size == size else "; export it with --fixed-size"
            try:
                expected, actual = module.run(sample), network.run(sample, sample_size)
            except Fault as fault:
                raise BadInput("ExportFailed", f"{fault}{advice}") from None
            differences[sample_size] = gap = compare(expected, actual)
            if gap > TOLERANCE:
                raise BadInput(
                    "ExportFailed",
                    f"at {sample_size} the export differs from torch by {gap:.2g} of the output's "
                    f"range, over the limit of {TOLERANCE}{advice}",
                )
            saw_nothing = saw_nothing and not len(expected[0])
        draft.replace(output)
    return Export(model, differences, saw_nothing)


def _labels(given: tuple[str, ...] | None, class_count: int | None) -> tuple[str, ...] | None:
    """A torchvision detector's class 0 is the background, whether or not the user names it."""
    if class_count is None or len(given or COCO_91) == class_count:
        return given
    objects = given or tuple(map(numbered, range(1, class_count)))
    if len(objects) != class_count - 1:
        raise BadInput(
            "LabelsMismatch",
            f"there are {len(objects)} labels for {class_count - 1} classes and the background",
        )
    return (BACKGROUND, *objects)


def _another_size(size: Size) -> Size:
    """A size that differs on both sides, and is not square."""
    return Size(size.width + 2 * STRIDE, max(size.height - 2 * STRIDE, 3 * STRIDE))


def _sample(picture: Image, size: Size, feed: Feed) -> Tensor:
    tensor = np.empty((1, 3, size.height, size.width), np.float32)
    Painter(feed, tensor.dtype).paint(picture, Placement(size, size), tensor[0])
    return tensor


def _test_pattern() -> Image:
    """Smooth blotches of colour, the same each time."""
    blotches = np.random.default_rng(0).integers(0, 256, (12, 16, 3), np.uint8)
    return np.asarray(cv2.resize(blotches, (640, 480), interpolation=cv2.INTER_CUBIC), np.uint8)
