"""The flags with which `run`, `demo` and `analyze` say what is to be served, and on what."""

import argparse
import contextlib
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from freshframe import planner
from freshframe.control.planning.estimate import Method
from freshframe.control.runtime import Node
from freshframe.local.runtime import pools_of
from freshframe.resources import EdgePool, InferenceModel, VideoStream
from freshframe.resources.catalogue import find_model, name_from
from freshframe.resources.manifests import Manifests, explain, load_manifests
from freshframe.resources.preset import with_presets
from freshframe.resources.source import Source
from freshframe.resources.units import parse_duration, parse_millis, parse_quantity
from freshframe_inference.protocol import BadInput, address, may_hold_password


class Site(NamedTuple):
    manifests: Manifests
    """With every pool that its streams need."""
    nodes: list[Node]
    method: Method
    duration_seconds: float | None


def configure_streams(
    parser: argparse.ArgumentParser, camera: str, manifest: str
) -> argparse._ArgumentGroup:
    """`camera` and `manifest` say what each may be. Returns the group of the cameras' flags."""
    parser.allow_abbrev = False
    parser.add_argument("manifests", metavar="MANIFEST", nargs="*", type=Path, help=manifest)
    cameras = parser.add_argument_group("in place of manifests")
    cameras.add_argument(
        "--camera",
        metavar="URL",
        action="append",
        default=[],
        help=f"{camera}; repeatable",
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
    return cameras


def configure_plan(parser: argparse.ArgumentParser, default_node: str) -> None:
    parser.add_argument(
        "--node",
        metavar="NAME=CPU,BANDWIDTH",
        action="append",
        default=[],
        help=f"a budget to plan onto, such as a=500m,4M; repeatable (default {default_node})",
    )
    parser.add_argument("--slot", help="the time between plans (default the pool's, or 5s)")
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="write each slot's plan and figures as JSON"
    )
    parser.add_argument(
        "--results", metavar="FILE", type=Path, help="write every result, one to a line"
    )
    parser.add_argument(
        "--events", metavar="FILE", type=Path, help="write every event, one to a line"
    )
    parser.add_argument(
        "--alerts",
        metavar="FILE",
        type=Path,
        help="write each alert's start and end, one to a line",
    )
    parser.add_argument("--solver", choices=planner.SOLVERS, default="lbcd")
    parser.add_argument(
        "--static-resolution", metavar="PIXELS", type=int, help="what the solver static uses"
    )
    parser.add_argument(
        "--static-fps", metavar="N", type=_frame_rate, help="the frames that it follows a second"
    )


def _frame_rate(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0.1 <= float(text) <= 1000:
            return float(text)
    raise argparse.ArgumentTypeError("must be a number from 0.1 to 1000")


def manifests_of(
    args: argparse.Namespace, paths: list[Path], cameras: list[str], transport: str | None = None
) -> Manifests:
    if not paths and not cameras:
        raise BadInput("NoStreams", "give a manifest or --camera URL")
    if any(re.match(r"\w+:/", str(path)) and not path.exists() for path in args.manifests):
        raise BadInput("BadFlag", "a URL goes after --camera")  # unnamed: it may hold a password
    if (args.model or args.classes or transport) and not cameras:
        raise BadInput(
            "NoStreams", "--model, --class and --transport go with --camera; a manifest has its own"
        )
    models = [find_model(text) for text in args.model]
    classes = [name for given in args.classes for name in given.split(",")]
    loaded = load_manifests(paths)
    sources = [{"url": url, "transport": transport} for url in cameras]
    streams = _streams(sources, models, classes, taken=[s.name for s in loaded.streams])
    try:
        streams = [with_presets(stream, loaded.presets) for stream in streams]
    except ValueError as error:
        raise BadInput("InvalidManifest", f"--camera: {error}") from None
    return replace(loaded, objects=(*loaded.objects, *models, *streams))


def site_of(manifests: Manifests, args: argparse.Namespace, default_millis: int) -> Site:
    if not manifests.streams:
        raise BadInput("NoStreams", "the manifests hold no VideoStream")
    faults = [_hopeless(stream.spec.source) for stream in manifests.streams]
    if faults[0] and all(faults):
        raise faults[0]
    try:
        planner.check_solver(args.solver)
        duration_seconds = None if args.duration is None else parse_duration(args.duration)
    except ValueError as error:
        raise BadInput("BadFlag", str(error)) from None
    manifests = with_local_pools(manifests, args.slot)
    method = Method(args.solver, args.static_resolution, args.static_fps)
    nodes = nodes_of(args.node, manifests.pools, default_millis)
    return Site(manifests, nodes, method, duration_seconds)


def with_local_pools(manifests: Manifests, slot: str | None) -> Manifests:
    own = {pool.name for pool in manifests.pools}
    pools = [
        _local_pool(pool, slot or (None if name in own else "5s"))
        for name, pool in pools_of(manifests).items()
    ]
    others = [thing for thing in manifests.objects if not isinstance(thing, EdgePool)]
    return replace(manifests, objects=(*others, *pools))


def _hopeless(source: Source) -> BadInput | None:
    """Why this source cannot open, if that is plain without trying."""
    try:
        address.check(source.url)
    except BadInput as fault:
        return fault
    if source.is_path and not os.path.exists(source.url):  # noqa: PTH110 (Path's may raise)
        return BadInput("FileNotFound", f"there is no file {address.redact(source.url)}")
    return None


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
        spec: dict[str, Any] = {"source": source} | ({"classes": classes} if classes else {})
        if models:
            spec |= {"models": [m.name for m in models], "task": models[0].spec.task}
            spec["overrides"] = ["task"]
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


def nodes_of(flags: list[str], pools: list[EdgePool], default_millis: int) -> list[Node]:
    """Local nodes bear their name as `kubernetes.io/hostname`, and a lone pool's other labels."""
    selector = pools[0].spec.node_selector if len(pools) == 1 else {}
    if not flags:
        return [Node("local", default_millis, labels=selector)]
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
