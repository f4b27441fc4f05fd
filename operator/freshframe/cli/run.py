"""Run the whole loop on this machine, from manifests or from cameras named here."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from freshframe.cli import history_flags, site_flags, web_flags
from freshframe.control.runtime import Node
from freshframe.local.edits import check_edit
from freshframe.local.machine import memory_for_streams
from freshframe.local.session import DEFAULT_PORT, Session
from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import Manifests
from freshframe_inference.protocol import BadInput, address, may_hold_password

_HIDDEN_CAMERAS = "FRESHFRAME_HIDDEN_CAMERAS"
_HIDDEN = "(hidden)"
_SHARE_OF_MACHINE = 0.5
"""What workers get by default. Agents decode on the same machine, outside any share."""


def configure(parser: argparse.ArgumentParser) -> None:
    cameras = site_flags.configure_streams(parser, "a camera or video file", "a file or folder")
    cameras.add_argument(
        "--transport",
        type=address.Transport,
        choices=list(address.Transport),
        help="how rtsp:// carries the video (default Auto: TCP, or else UDP)",
    )
    configure_loop(parser, history_flags.USUAL_FOLDER)


def configure_loop(
    parser: argparse.ArgumentParser, folder_by_default: str = "a temporary one"
) -> None:
    site_flags.configure_plan(parser, "half of this machine")
    parser.add_argument("--duration", help="stop after this long, such as 60s")
    parser.add_argument("--port", type=int, help=f"the dashboard's port (default {DEFAULT_PORT})")
    web_flags.configure(parser)
    history_flags.configure(parser, folder_by_default)


def run(args: argparse.Namespace) -> None:
    cameras = _cameras_off_the_command_line(args.camera)
    transport = args.transport and args.transport.value

    def read(paths: list[Path]) -> Manifests:
        return site_flags.manifests_of(args, paths, cameras, transport)

    args.history_dir = args.history_dir or history_flags.usual_folder()
    run_loop(read(args.manifests), args, read)


def run_loop(
    manifests: Manifests,
    args: argparse.Namespace,
    read: Callable[[list[Path]], Manifests] | None = None,
) -> None:
    """With `read`, which gave `manifests`, the files of `args.manifests` are followed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    millis = round(1000 * _SHARE_OF_MACHINE * (cores or 1))
    site = site_flags.site_of(manifests, args, millis)
    if args.port is not None and not 0 <= args.port <= 65535:
        raise BadInput("BadFlag", "--port must be from 0 to 65535")
    each_bytes = memory_for_streams() // len(site.nodes)

    def nodes_for(manifests: Manifests) -> list[Node]:
        nodes = site_flags.nodes_of(args.node, manifests.pools, millis)
        return [replace(node, memory_bytes=each_bytes) for node in nodes]

    def read_again(paths: list[Path], earlier: Manifests) -> Manifests:
        manifests = site_flags.with_local_pools(read(paths) if read else earlier, args.slot)
        check_edit(manifests, earlier)
        return manifests

    written = [path for path in (args.report, args.results, args.events, args.alerts) if path]
    files = ManifestFiles(site.manifests, args.manifests if read else (), read_again, written)
    loop = files, nodes_for, site.method, site.duration_seconds
    outputs = args.report, args.results, args.events
    history, access = history_flags.settings(args), web_flags.access(args)
    Session(*loop, args.port, *outputs, history, args.alerts, access).run()


def _cameras_off_the_command_line(cameras: list[str]) -> list[str]:
    """Start again with any URL that may hold a password moved to where no process list shows it."""
    if hidden := os.environ.pop(_HIDDEN_CAMERAS, None):
        return list(json.loads(hidden))
    secret = [url for url in cameras if may_hold_password(url)]
    masks = {prefix + url: prefix + _HIDDEN for url in secret for prefix in ("", "--camera=")}
    if masks.keys() & set(sys.argv):
        arguments = [masks.get(argument, argument) for argument in sys.orig_argv]
        os.execve(sys.executable, arguments, os.environ | {_HIDDEN_CAMERAS: json.dumps(cameras)})
    return cameras
