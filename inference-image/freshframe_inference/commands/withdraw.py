"""Take back what brokers retain of a stream that was removed while it had no worker to do so.

The stream comes from FRESHFRAME_STREAM, as in an assignment.
"""

import argparse
import asyncio
import os
from pathlib import Path

from freshframe_inference.process.lifetime import end_with_parent
from freshframe_inference.protocol import StreamConfig
from freshframe_inference.sinks import Sinks

_PATIENCE_SECONDS = 30.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("secrets", type=Path, help="a folder for each Secret of its sinks")


def run(args: argparse.Namespace) -> None:
    end_with_parent()
    sinks = Sinks(args.secrets)
    sinks.configure(StreamConfig.model_validate_json(os.environ["FRESHFRAME_STREAM"]))
    asyncio.run(sinks.aclose(withdraw=True, patience_seconds=_PATIENCE_SECONDS))
