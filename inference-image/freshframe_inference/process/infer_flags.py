"""The arguments that both halves of `freshframe infer` take."""

import argparse
from pathlib import Path


def add_picture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="a JPEG or PNG file")
    parser.add_argument(
        "--resolution", type=int, metavar="PIXELS", help="the long side (default: the model's own)"
    )
    parser.add_argument(
        "--draw", type=Path, metavar="FILE", help="also draw the result, to a .jpg or .png"
    )
