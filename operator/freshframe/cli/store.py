"""Adds the model file on standard input to the cluster's store, and prints its SHA-256.

In an operator pod: kubectl -n freshframe exec -i service/freshframe -- freshframe store < FILE
"""

import argparse
import os
import sys
from pathlib import Path

from freshframe.kube.model_store import adding
from freshframe_inference.protocol import BadInput


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model-dir",
        type=Path,
        default=os.environ.get("FRESHFRAME_MODEL_DIR"),
        help="the store's folder (or FRESHFRAME_MODEL_DIR, which the chart sets)",
    )


def run(args: argparse.Namespace) -> None:
    if args.model_dir is None:
        raise BadInput("BadOption", "this is no operator pod; see `freshframe store --help`")
    if sys.stdin.isatty():
        raise BadInput("BadOption", "give the model's file on standard input")
    with adding(args.model_dir) as write:
        digest = write(b"")
        while chunk := sys.stdin.buffer.read(2**20):
            digest = write(chunk)
    print(digest)
