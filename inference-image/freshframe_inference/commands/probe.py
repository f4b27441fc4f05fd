"""Open a camera, and print its codec, its upright size and its measured frame rate as JSON."""

import argparse
import logging
import os
import time
from pathlib import Path

from freshframe_inference.camera import Camera, Frame
from freshframe_inference.protocol import MAX_FRAME_SIDE, BadInput
from freshframe_inference.protocol.address import Transport

MEASURING_SECONDS = 2.0
SNAPSHOT_QUALITY = 90


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "url",
        nargs="?",
        default=os.environ.get("FRESHFRAME_SOURCE_URL"),
        help="a camera's URL, demo://, a file or /dev/videoN (or FRESHFRAME_SOURCE_URL)",
    )
    parser.add_argument("--snapshot", type=Path, metavar="FILE", help="save a frame as a JPEG")
    parser.add_argument(
        "--credentials",
        type=Path,
        metavar="DIR",
        help="a folder with the files `username` and `password`, to keep them off the command line",
    )
    parser.add_argument(
        "--transport",
        type=Transport,
        choices=list(Transport),
        help="how rtsp:// carries the video (default Auto: TCP, or else UDP)",
    )
    parser.add_argument(
        "--aspect-ratio", metavar="W:H", help="the picture's true shape, for the snapshot"
    )


def run(args: argparse.Namespace) -> None:
    if not args.url:
        raise BadInput("MissingSetting", "give the camera's URL")
    logging.disable(logging.WARNING)  # a fault is told once, as this command's error
    with Camera(
        args.url,
        credentials_dir=args.credentials,
        allow_devices=True,
        transport=args.transport,
        aspect_ratio=args.aspect_ratio,
    ) as camera:
        frame = _next_frame(camera, after=-1)
        measured_at = time.monotonic() + MEASURING_SECONDS
        while (info := camera.info) is None or info.fps is None or frame.captured_at < measured_at:
            frame = _next_frame(camera, after=frame.number)
    if args.snapshot:
        args.snapshot.write_bytes(frame.jpeg(MAX_FRAME_SIDE, SNAPSHOT_QUALITY))
    print(info.to_json())


def _next_frame(camera: Camera, after: int) -> Frame:
    """Gives up at the first fault, where an agent would try again."""
    while camera.fault is None:
        if frame := camera.next_frame(after, timeout=0.1):
            return frame
    raise camera.fault
