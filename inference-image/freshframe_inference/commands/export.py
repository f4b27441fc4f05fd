"""Exports a torch model to ONNX, checks it against torch, and writes its manifest."""

import argparse
import ast
import importlib.util
import json
import re
import sys
from pathlib import Path
from typing import get_args

from freshframe_inference.models import Model
from freshframe_inference.models.arrays import Size
from freshframe_inference.models.download import file_digest
from freshframe_inference.models.images import read_image
from freshframe_inference.protocol import (
    MAX_FRAME_SIDE,
    BadInput,
    ColorOrder,
    Fault,
    ModelConfig,
    ModelFormat,
    Scaling,
)
from freshframe_inference.protocol.labels import labels_from_flag

_MANIFEST_HEADER = "# Written by `freshframe export`."
_MIN_RESOLUTION = 128
_USUAL_RESOLUTION = 640


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a detection or segmentation model of torchvision, or of Hugging Face as OWNER/MODEL "
        "or a folder; or FILE.py:NAME or MODULE:NAME, where "
        "NAME is a torch module or something that builds one",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.onnx", help="the manifest goes beside it"
    )
    parser.add_argument(
        "--weights",
        type=Path,
        metavar="FILE",
        help="a state dict (for a torchvision model, the default is to download its own)",
    )
    parser.add_argument(
        "--argument",
        type=_keyword,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="passed to what builds the model, e.g. num_classes=3; repeatable",
    )
    parser.add_argument(
        "--labels", metavar="A,B|FILE", help="the class names in order, or a file that lists them"
    )
    parser.add_argument(
        "--resolution",
        type=int,
        metavar="PIXELS",
        help="the model's own resolution, a multiple of 32 (default: as published, or 640)",
    )
    parser.add_argument(
        "--fixed-size", action="store_true", help="for a module that runs at one size only"
    )
    parser.add_argument("--image", type=Path, help="a picture to compare the outputs on")
    parser.add_argument(
        "--format",
        choices=[str(format) for format in ModelFormat],
        help="the family of its output (default: MaskRCNN for torchvision's detectors, "
        "the model's own for Hugging Face, else Semantic)",
    )
    parser.add_argument("--color-order", choices=get_args(ColorOrder), help="as it was trained")
    parser.add_argument("--scaling", choices=get_args(Scaling), help="as it was trained")


def run(args: argparse.Namespace) -> None:
    name = _resource_name(Path(args.model.rpartition(":")[2]).name)
    output: Path = args.output or Path(f"{name}.onnx")
    manifest = _manifest_beside(output)
    side = _USUAL_RESOLUTION if args.resolution is None else args.resolution
    if side % 32 or not _MIN_RESOLUTION <= side <= MAX_FRAME_SIDE:
        raise BadInput(
            "BadArgument",
            f"--resolution must be a multiple of 32 from {_MIN_RESOLUTION} to {MAX_FRAME_SIDE}",
        )
    picture = read_image(args.image) if args.image else None
    if not all(map(importlib.util.find_spec, ("torch", "torchvision"))):
        raise Fault("TorchMissing", "this needs torch: in the checkout, pip install '.[torch]'")

    from freshframe_inference.models.export.building import build
    from freshframe_inference.models.export.conversion import convert

    config = ModelConfig(
        name=_resource_name(output.stem),
        format=args.format,
        color_order=args.color_order,
        scaling=args.scaling,
        labels=labels_from_flag(args.labels) if args.labels else None,
    )
    source = build(args.model, dict(args.argument), args.weights)
    size = source.size if source.size and not args.resolution else Size(side, side)
    free_size = not (args.fixed_size or source.fixed_size)
    export = convert(source, config, output, size, free_size, picture)
    manifest.write_text(_manifest_text(export.model, output), "utf-8")

    if export.saw_nothing:
        print(
            "freshframe export: it found nothing in the picture, so no boxes were compared; "
            "give an --image with objects in it",
            file=sys.stderr,
        )
    summary = {
        "model": str(output),
        "manifest": str(manifest),
        "task": export.model.task,
        "format": export.model.format,
        "freeSize": export.model.fixed_size is None,
        "differenceFromTorch": {str(size): gap for size, gap in export.differences.items()},
    }
    print(json.dumps(summary))


def _keyword(text: str) -> tuple[str, object]:
    key, equals, value = text.partition("=")
    if not (equals and key.isidentifier()):
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text}")
    try:
        return key, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key, value


def _resource_name(text: str) -> str:
    name = re.sub("[^a-z0-9]+", "-", text.lower()).strip("-")
    return (name if name[:1].isalpha() else f"model-{name}")[:44].strip("-")


def _manifest_beside(output: Path) -> Path:
    if output.suffix != ".onnx" or not output.parent.is_dir():
        raise BadInput("BadArgument", f"{output} must be an .onnx file in a folder that exists")
    manifest = output.with_suffix(".yaml")
    if manifest.exists() and not manifest.read_bytes().startswith(_MANIFEST_HEADER.encode()):
        raise BadInput(
            "BadArgument", f"{manifest} is in the way; move it or choose another --output"
        )
    return manifest


def _manifest_text(model: Model, file: Path) -> str:
    """A JSON string is a YAML string too."""
    feed = model.feed
    normalisation = "".join(
        f"    {key}: {json.dumps([f'{value:.7f}' for value in values])}\n"
        for key, values in (("mean", feed.mean), ("deviation", feed.deviation))
        if values
    )
    labels = "".join(f"    - {json.dumps(name, ensure_ascii=False)}\n" for name in model.labels)
    return f"""\
{_MANIFEST_HEADER}
apiVersion: freshframe.dev/v1alpha1
kind: InferenceModel
metadata:
  name: "{model.name}"
spec:
  task: {model.task}
  format: {model.format}
  source:
    path: {json.dumps(file.name, ensure_ascii=False)}
    sha256: "{file_digest(file)}"
  input:
    colorOrder: {feed.color_order}
    scaling: {feed.scaling}
{normalisation}\
  labels:
{labels}"""
