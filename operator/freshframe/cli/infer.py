"""Runs one picture through one model, and prints the result as a stream would give it."""

import argparse
from collections.abc import Callable
from typing import get_args

from freshframe.cli.main import become_inference_command
from freshframe.resources.catalogue import CATALOGUE, find_model
from freshframe_inference.process.infer_flags import add_picture_arguments
from freshframe_inference.protocol import (
    DEFAULT_MIN_SCORE,
    MAX_FRAME_SIDE,
    BadInput,
    ColorOrder,
    Fit,
    Interest,
    Layout,
    ModelConfig,
    ModelFormat,
    Scaling,
)
from freshframe_inference.protocol.labels import labels_from_flag

_MIN_RESOLUTION = 32
_CHOICES: dict[str, tuple[tuple[str, ...], str]] = {
    "format": (tuple(map(str, ModelFormat)), "the family whose output it has"),
    "layout": (get_args(Layout), "channels first or last"),
    "color_order": (get_args(ColorOrder), "the order of the channels"),
    "scaling": (get_args(Scaling), "pixels as 0 to 255, as 0 to 1, or normalised for ImageNet"),
    "fit": (get_args(Fit), "padded at right and bottom, padded evenly, or stretched"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help=f"an .onnx file, an InferenceModel manifest, or one of {', '.join(CATALOGUE)}",
    )
    add_picture_arguments(parser)
    parser.add_argument(
        "--score",
        type=float,
        default=DEFAULT_MIN_SCORE,
        help="the lowest score to report (default: %(default)s)",
    )
    parser.add_argument(
        "--classes",
        type=_names,
        action="extend",
        default=[],
        metavar="A,B",
        help="report these classes only",
    )

    model = parser.add_argument_group("the model, where its file or manifest does not say")
    for field, (choices, summary) in _CHOICES.items():
        flag = "--" + field.replace("_", "-")
        model.add_argument(flag, type=_any_case(choices), choices=choices, help=summary)
    model.add_argument(
        "--labels", metavar="A,B|FILE", help="the class names in order, or a file that lists them"
    )
    model.add_argument("--provider", help="ONNX Runtime's execution provider")


def run(args: argparse.Namespace) -> None:
    if not 0 <= args.score <= 1:
        raise BadInput("BadArgument", f"--score must be from 0 to 1, not {args.score}")
    if args.resolution is not None and not _MIN_RESOLUTION <= args.resolution <= MAX_FRAME_SIDE:
        raise BadInput(
            "BadArgument", f"--resolution must be from {_MIN_RESOLUTION} to {MAX_FRAME_SIDE}"
        )
    flags = {field: getattr(args, field) for field in (*_CHOICES, "provider")}
    flags["labels"] = args.labels and labels_from_flag(args.labels)
    stated = dict(find_model(args.model).config())
    config = ModelConfig.model_validate(stated | {k: v for k, v in flags.items() if v})

    interest = Interest(classes=args.classes, min_score=args.score)
    options = {"interest": interest.to_json(), "resolution": args.resolution, "draw": args.draw}
    given = [f"--{name}={value}" for name, value in options.items() if value]
    become_inference_command(["infer", *given, "--", config.to_json(), str(args.image)])


def _any_case(choices: tuple[str, ...]) -> Callable[[str], str]:
    spellings = {choice.lower(): choice for choice in choices}
    return lambda text: spellings.get(text.lower(), text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]
