"""Builds a model of transformers, and reads from its processor how it is to be fed."""

import importlib.util
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from freshframe_inference.protocol import BadInput, Fault, ModelFormat, Triple

from ..arrays import Size
from ..feeding import IMAGENET_DEVIATION, IMAGENET_MEAN, Feed
from ..labels import numbered
from .source import TorchModel


class _Outputs(torch.nn.Module):  # type: ignore[misc]
    """Leaves out the hidden states."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model = model

    def forward(self, images: Any) -> tuple[Any, ...]:
        outputs = self.model(pixel_values=images)
        return tuple(outputs[key] for key in ("logits", "pred_boxes") if key in outputs)


def from_hugging_face(name: str, arguments: Mapping[str, object]) -> TorchModel:
    """`name` is `owner/model`, or a folder that `save_pretrained` wrote. No code of its is run."""
    if importlib.util.find_spec("transformers") is None:
        raise Fault("TorchMissing", "this needs transformers: pip install '.[torch]'")
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    import transformers

    transformers.logging.set_verbosity_error()
    if not sys.stderr.isatty():
        transformers.logging.disable_progress_bar()
    where = {"trust_remote_code": False, "revision": arguments.get("revision", "main")}
    config = transformers.AutoConfig.from_pretrained(name, **where)
    detects = type(config) in transformers.MODEL_FOR_OBJECT_DETECTION_MAPPING
    if detects:
        builder = transformers.AutoModelForObjectDetection
    elif type(config) in transformers.MODEL_FOR_SEMANTIC_SEGMENTATION_MAPPING:
        builder = transformers.AutoModelForSemanticSegmentation
    else:
        raise BadInput(
            "TaskMismatch",
            f"{name} is a {config.model_type} model, not one that detects objects or labels pixels",
        )
    model, loading = builder.from_pretrained(
        name, dtype=torch.float32, output_loading_info=True, **{**arguments, **where}
    )
    if missing := sorted(loading["missing_keys"]):  # transformers would fill them at random
        raise BadInput(
            "TaskMismatch", f"{name} has no trained weights for this task: it lacks {missing[0]}"
        )

    processor = transformers.AutoImageProcessor.from_pretrained(name, **where)
    module, names = _Outputs(model).eval(), model.config.id2label
    labels = tuple(names.get(number, numbered(number)) for number in range(max(names) + 1))
    landscape, portrait = _processed(processor, 640, 480), _processed(processor, 480, 640)
    format = ModelFormat.SEMANTIC
    if detects:
        with torch.no_grad():
            has_no_object = module(landscape)[0].shape[-1] > len(labels)
        format = ModelFormat.DETR if has_no_object else ModelFormat.RT_DETR
    return TorchModel(
        module,
        labels,
        format,
        _feed(processor),
        Size(landscape.shape[3], landscape.shape[2]),
        fixed_size=detects and landscape.shape == portrait.shape,
    )


def _processed(processor: Any, width: int, height: int) -> Any:
    picture = np.zeros((height, width, 3), np.uint8)
    return processor(images=picture, return_tensors="pt")["pixel_values"]


def _feed(processor: Any) -> Feed:
    """From what the processor makes of plain pictures, whatever its settings are called."""

    def values(rgb: tuple[int, int, int]) -> Any:
        picture = np.full((64, 64, 3), rgb, np.uint8)
        return processor(images=picture, return_tensors="pt")["pixel_values"][0, :, 0, 0].numpy()

    black, white, red = values((0, 0, 0)), values((255, 255, 255)), values((255, 0, 0))
    deviation = 1 / (white - black)
    mean = -black * deviation
    if (red - black).argmax() != 0:
        return Feed("BGR", "Unit", "Stretch", _triple(mean), _triple(deviation))
    if np.allclose([mean, deviation], [IMAGENET_MEAN, IMAGENET_DEVIATION], atol=1e-4):
        return Feed("RGB", "ImageNet", "Stretch")
    if np.allclose([black, white], [[0], [1]], atol=1e-4):
        return Feed("RGB", "Unit", "Stretch")
    return Feed("RGB", "Unit", "Stretch", _triple(mean), _triple(deviation))


def _triple(values: Any) -> Triple:
    first, second, third = (round(float(value), 7) + 0.0 for value in values)
    return first, second, third
