"""Run the whole loop on this machine, from manifests or from cameras named here."""

import argparse
import json
import os
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from freshframe import planner
from freshframe.cli import history_flags
from freshframe.control.estimate import Method
from freshframe.control.runtime import Node
from freshframe.local.runtime import pools_of
from freshframe.local.session import DEFAULT_PORT, Session
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.catalogue import find_model, name_from
from freshframe.resources.manifests import Manifests, explain, load_manifests
from freshframe.resources.source import Source
from freshframe.resources.units import parse_duration, parse_millis, parse_quantity
from freshframe_inference.protocol import BadInput, address, may_hold_password

_HIDDEN_CAMERAS = "FRESHFRAME_HIDDEN_CAMERAS"
_HIDDEN = "(hidden)"
_SHARE_OF_MACHINE = 0.5
"""What workers get by default. Agents decode on the same machine, outside any share."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.allow_abbrev = False
    parser.add_argument(
        "manifests", metavar="MANIFEST", nargs="*", type=Path, help="a file or folder"
    )
    cameras = parser.add_argument_group("in place of manifests")
    cameras.add_argument(
        "--camera",
        metavar="URL",
        action="append",
        default=[],
        help="a camera or video file; repeatable",
    )
    cameras.add_argument(
        "--model",
        metavar="NAME_OR_FILE",
        action="append",
        default=[],
        help="a catalogue name, ONNX file or manifest; repeatable (default yolox-nano)",
    )
    cameras.add_argument(
        "--class",
        "--classes",
        dest="classes",
        metavar="NAME",
        action="append",
        default=[],
        help="a class to report; repeatable (default all)",
    )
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
    parser.add_argument(
        "--node",
        metavar="NAME=CPU,BANDWIDTH",
        action="append",
        default=[],
        help="a budget to plan onto, such as a=500m,4M; repeatable (default half of this machine)",
    )
    parser.add_argument("--slot", help="the time between plans (default the pool's, or 5s)")
    parser.add_argument("--duration", help="stop after this long, such as 60s")
    parser.add_argument(
        "--port", type=int, help=f"the dashboard's port on loopback (default {DEFAULT_PORT})"
    )
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="write each slot's plan and figures as JSON"
    )
    parser.add_argument(
        "--results", metavar="FILE", type=Path, help="write every result, one to a line"
    )
    parser.add_argument(
        "--events", metavar="FILE", type=Path, help="write every event, one to a line"
    )
    history_flags.configure(parser, folder_by_default)
    parser.add_argument("--solver", choices=planner.SOLVERS, default="lbcd")
    parser.add_argument(
        "--static-resolution", metavar="PIXELS", type=int, help="what the solver static uses"
    )


def run(args: argparse.Namespace) -> None:
    cameras = _cameras_off_the_command_line(args.camera)
    if not args.manifests and not cameras:
        raise BadInput("NoStreams", "give a manifest or --camera URL")
    if (args.model or args.classes or args.transport) and not cameras:
        raise BadInput(
            "NoStreams", "--model, --class and --transport go with --camera; a manifest has its own"
        )
    models = [find_model(text) for text in args.model]
    classes = [name for given in args.classes for name in given.split(",")]
    loaded = load_manifests(args.manifests)
    transport = args.transport and args.transport.value
    sources = [{"url": url, "transport": transport} for url in cameras]
    streams = _streams(sources, models, classes, taken=[s.name for s in loaded.streams])
    args.history_dir = args.history_dir or history_flags.usual_folder()
    run_loop(Manifests((*loaded.objects, *models, *streams)), args)


def run_loop(manifests: Manifests, args: argparse.Namespace) -> None:
    if not manifests.streams:
        raise BadInput("NoStreams", "the manifests hold no VideoStream")
    faults = [_hopeless(stream.spec.source) for stream in manifests.streams]
    if faults[0] and all(faults):
        raise faults[0]
    if args.port is not None and not 0 <= args.port <= 65535:
        raise BadInput("BadFlag", "--port must be from 0 to 65535")
    try:
        planner.check_solver(args.solver)
        duration_seconds = None if args.duration is None else parse_duration(args.duration)
    except ValueError as error:
        raise BadInput("BadFlag", str(error)) from None
    own = {pool.name for pool in manifests.pools}
    pools = [
        _local_pool(pool, args.slot or (None if name in own else "5s"))
        for name, pool in pools_of(manifests).items()
    ]
    others = [thing for thing in manifests.objects if not isinstance(thing, EdgePool)]
    Session(
        Manifests((*others, *pools)),
        _nodes(args.node, pools),
        Method(args.solver, args.static_resolution),
        duration_seconds,
        args.port,
        args.report,
        args.results,
        args.events,
        history_flags.settings(args),
    ).run()


def _hopeless(source: Source) -> BadInput | None:
    """Why this source cannot open, if that is plain without trying."""
    try:
        address.check(source.url)
    except BadInput as fault:
        return fault
    if source.is_path and not os.path.exists(source.url):  # noqa: PTH110 (Path's may raise)
        return BadInput("FileNotFound", f"there is no file {address.redact(source.url)}")
    return None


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


def _streams(
    sources: list[dict[str, Any]],
    models: list[InferenceModel],
    classes: list[str],
    taken: list[str],
) -> list[VideoStream]:
    streams = []
    for number, source in enumerate(sources, 1):
        scheme, rest = address.split_scheme(source["url"])
        # Only a file's name is safe to show.
        is_file = not scheme and not may_hold_password(rest) and address.redact(rest) == rest
        stem = name_from(Path(rest).stem, "camera") if is_file else f"camera-{number}"
        name = f"{stem}-{number}" if stem in taken else stem
        taken = [*taken, name]
        spec = {"source": source, "models": [m.name for m in models], "classes": classes}
        if models:
            spec["task"] = models[0].spec.task
        try:
            streams.append(VideoStream.model_validate({"metadata": {"name": name}, "spec": spec}))
        except ValidationError as error:
            raise BadInput("BadFlag", f"camera {number}: {explain(error)[0]}") from None
    return streams


def _local_pool(pool: EdgePool, slot: str | None) -> EdgePool:
    try:
        spec = pool.spec.model_validate(pool.spec.to_dict() | ({"slot": slot} if slot else {}))
    except ValidationError as error:
        raise BadInput("BadFlag", f"--{explain(error)[0]}") from None
    return pool.model_copy(update={"spec": spec})


def _nodes(flags: list[str], pools: list[EdgePool]) -> list[Node]:
    """Local nodes bear their name as `kubernetes.io/hostname`, and a lone pool's other labels."""
    selector = pools[0].spec.node_selector if len(pools) == 1 else {}
    if not flags:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return [Node("local", round(1000 * _SHARE_OF_MACHINE * (cores or 1)), labels=selector)]
    nodes = []
    for flag in flags:
        try:
            if not (match := re.fullmatch(r"([\w.-]{1,63})=([^,]+),([^,]+)", flag)):
                raise ValueError("expected NAME=CPU,BANDWIDTH, such as a=500m,4M")
            cpu_millis, bandwidth_bps = parse_millis(match[2]), round(parse_quantity(match[3]))
            if not (10 <= cpu_millis <= 10**7 and 1000 <= bandwidth_bps <= 10**15):
                raise ValueError("CPU must be from 10m to 10000, and bandwidth from 1k to 1P")
        except ValueError as error:
            raise BadInput("BadFlag", f"--node {flag}: {error}") from None
        labels = {**selector, "kubernetes.io/hostname": match[1]}
        nodes.append(Node(match[1], cpu_millis, bandwidth_bps, labels))
    for name, count in Counter(node.name for node in nodes).items():
        if count > 1:
            raise BadInput("BadFlag", f"--node {name} is given {count} times")
    return nodes
