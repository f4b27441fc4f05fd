"""Traces a torch module into an ONNX file."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import onnx
import torch
from torchvision.models.detection.transform import GeneralizedRCNNTransform

from freshframe_inference.protocol import BadInput

from ..arrays import Size, Tensor
from .building import describe

_OPSET = 17


class Exportable(torch.nn.Module):  # type: ignore[misc]
    """Any module, as one that takes a [1, 3, height, width] image and gives a tuple of tensors."""

    def __init__(self, module: Any) -> None:
        super().__init__()
        self.module = module
        transform = getattr(module, "transform", None)
        self.is_torchvision_detector = isinstance(transform, GeneralizedRCNNTransform)
        if self.is_torchvision_detector and module.transform.fixed_size is None:
            # It would scale every frame to 800 pixels, and cost the same at any resolution.
            module.transform.resize = lambda image, target=None: (image, target)
        self.eval()

    @property
    def class_count(self) -> int | None:
        """Of a torchvision detector, background included. Its outputs do not show it."""
        if not self.is_torchvision_detector:
            return None
        if hasattr(self.module, "roi_heads"):
            return int(self.module.roi_heads.box_predictor.cls_score.out_features)
        head = self.module.head.classification_head
        return int(head.num_columns if hasattr(head, "num_columns") else head.num_classes)

    def forward(self, images: Any) -> tuple[Any, ...]:
        if self.is_torchvision_detector:
            found = self.module([images[0]])[0]
            keys = ("boxes", "labels", "scores", "masks")
            return tuple(found[key] for key in keys if key in found)
        outputs = self.module(images)
        if isinstance(outputs, Mapping):
            return (outputs["out"],) if "out" in outputs else tuple(outputs.values())
        return tuple(outputs) if isinstance(outputs, tuple | list) else (outputs,)

    def run(self, images: Tensor) -> list[Tensor]:
        try:
            with torch.no_grad():
                return [output.numpy() for output in self(torch.from_numpy(images))]
        except Exception as error:  # the user's own code may raise anything
            size = Size(images.shape[3], images.shape[2])
            raise BadInput(
                "ModelInvalid", f"the module fails in torch at {size}: {describe(error)}"
            ) from None


def trace(
    module: Exportable, images: Tensor, path: Path, free_size: bool, metadata: Mapping[str, str]
) -> None:
    names = [f"output{number}" for number in range(len(module.run(images)))]
    try:
        # The tracer warns of all that might go wrong. The comparison afterwards shows what did.
        with warnings.catch_warnings(), torch.no_grad():
            warnings.simplefilter("ignore")
            torch.onnx.export(
                module,
                (torch.from_numpy(images),),
                str(path),
                input_names=["images"],
                output_names=names,
                dynamic_axes={"images": {2: "height", 3: "width"}} if free_size else None,
                opset_version=_OPSET,
                dynamo=False,  # torchvision's detectors have ONNX code for the tracer alone
            )
    except Exception as error:
        raise BadInput("ExportFailed", f"torch cannot export it: {describe(error)}") from None
    model = onnx.load(path)
    for output in model.graph.output:  # the tracer takes its sample's object count as fixed
        for axis, side in enumerate(output.type.tensor_type.shape.dim):
            if free_size or module.is_torchvision_detector:
                side.dim_param = f"{output.name}_{axis}"
    onnx.helper.set_model_props(model, dict(metadata))
    onnx.save(model, path)
