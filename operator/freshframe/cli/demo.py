"""Run the whole loop on four built-in street scenes and two nodes. Nothing is downloaded."""

import argparse
import sys

from freshframe.cli.run import configure_loop, run_loop
from freshframe.resources import VideoStream
from freshframe.resources.manifests import Manifests

_SCENES = {
    "doorway": "demo://near",
    "back-lane": "demo://quiet",
    "avenue": "demo://far",
    "crossing": "demo://changing?seed=3",
}
NODES = ["edge-a=80m,3M", "edge-b=50m,2M"]
_SETTINGS = {"resolutions": [160, 416, 640], "viewChecks": ["Covered"]}
"""The scene `changing` jumps to another street, which would count as a turned camera."""

configure = configure_loop


def run(args: argparse.Namespace) -> None:
    args.node = args.node or NODES
    if args.duration is None and not sys.stdout.isatty():
        args.duration = "60s"
    run_loop(manifests(), args)


def manifests() -> Manifests:
    streams = (
        VideoStream.model_validate(
            {
                "metadata": {"name": name},
                "spec": {"source": {"url": url}, **_SETTINGS},
            }
        )
        for name, url in _SCENES.items()
    )
    return Manifests(tuple(streams))
