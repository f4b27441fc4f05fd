"""Runs one picture through one model and prints the result.

This is the inference side of `freshframe infer`, which works out the two JSON arguments.
"""

import argparse
import difflib
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

import cv2

from freshframe_inference.models import Model, Selector, load_model
from freshframe_inference.models.arrays import Image, Size
from freshframe_inference.models.drawing import draw
from freshframe_inference.models.images import read_image
from freshframe_inference.process.infer_flags import add_picture_arguments
from freshframe_inference.protocol import (
    Agreement,
    BadInput,
    Interest,
    ModelConfig,
    ModelFormat,
    Result,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=ModelConfig.model_validate_json, help="a ModelConfig")
    add_picture_arguments(parser)
    parser.add_argument("--interest", type=Interest.model_validate_json, default=Interest())


def run(args: argparse.Namespace) -> None:
    if args.draw and args.draw.suffix.lower() not in (".jpg", ".jpeg", ".png"):
        raise BadInput("BadArgument", f"--draw writes .jpg or .png, not {args.draw.name}")
    image = read_image(args.image)
    model = load_model(args.model, _DownloadProgress())
    _check_classes(args.interest.classes, model)
    _tell_assumptions(args.model, model)

    captured_at, started = datetime.now(UTC), time.monotonic()
    height, width = image.shape[:2]
    resolution = args.resolution or model.native_resolution
    frame = image
    if args.resolution or not model.fixed_size:
        size = Size(width, height).times(resolution / max(width, height))
        frame = cast(Image, cv2.resize(image, size))
    findings = model.infer(frame, args.interest.min_score)
    result = Result(
        stream=args.image.stem,
        frame=0,
        captured_at=captured_at.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        objects=Selector(args.interest, Agreement()).objects(findings, width, height),
        age_seconds=round(time.monotonic() - started, 3),
        model=model.name,
        resolution=resolution,
        width=width,
        height=height,
    )
    if args.draw:
        _write_image(args.draw, draw(image, result.objects))
    print(result.to_json())


def _write_image(path: Path, image: Image) -> None:
    try:
        path.write_bytes(cv2.imencode(path.suffix, image)[1].tobytes())
    except OSError as error:
        raise BadInput("BadArgument", f"cannot write {path}: {error.strerror}") from None


def _check_classes(classes: tuple[str, ...], model: Model) -> None:
    for name in classes:
        if name not in model.labels:
            nearest = difflib.get_close_matches(name, model.labels, n=3, cutoff=0)
            raise BadInput(
                "UnknownClass",
                f"model {model.name} has no class {name}; the nearest are {', '.join(nearest)}",
            )


def _tell_assumptions(config: ModelConfig, model: Model) -> None:
    """Semantic models share no convention, and the wrong one gives a wrong mask but no error."""
    stated = config.scaling or config.mean or model.metadata.text("scaling")
    if model.format is ModelFormat.SEMANTIC and not stated:
        print(
            f"freshframe infer: {model.name} does not say how to feed it, so this assumes "
            f"--color-order {model.feed.color_order} --scaling {model.feed.scaling}",
            file=sys.stderr,
        )


class _DownloadProgress:
    """One line that rewrites itself on a terminal, and a line for each quarter in a log."""

    def __init__(self) -> None:
        self._quarter = -1

    def __call__(self, received: int, total: int | None) -> None:
        text = f"downloading: {received / 1e6:.1f}{f' of {total / 1e6:.1f}' if total else ''} MB"
        quarter = 4 * received // total if total else 0
        if sys.stderr.isatty():
            print(text, end="\n" if received == total else "\r", file=sys.stderr, flush=True)
        elif quarter > self._quarter:
            print(text, file=sys.stderr)
        self._quarter = quarter
