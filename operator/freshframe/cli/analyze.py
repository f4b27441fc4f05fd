"""Play video files once through the whole loop, as fast as this machine allows."""

import argparse
import contextlib
import logging
import math
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import unquote

from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from freshframe.analysis import summary
from freshframe.analysis.replay import Reel, Replay
from freshframe.cli import site_flags
from freshframe.local.outputs import Output, opened, refuse_overwriting
from freshframe.local.report import RunReport, display_name
from freshframe.resources import VideoStream
from freshframe.resources.manifests import manifest_files
from freshframe_inference.protocol import BadInput, Fault, Message, Polygon, address
from freshframe_inference.replay.costs import BUILT_IN, CostTable
from freshframe_inference.replay.playback import Recording
from freshframe_inference.replay.video import AnnotatedVideo

_DEFAULT_MILLIS = 1000
"""The same on every machine, as the output must be."""
_VIDEO_SUFFIXES = {
    *(".3gp", ".asf", ".avi", ".dav", ".flv", ".m4v", ".mkv", ".mov", ".mp4", ".webm", ".wmv"),
    *(".m2ts", ".mpeg", ".mpg", ".mts", ".ts", ".264", ".265", ".h264", ".h265", ".hevc", ".mjpeg"),
    *(".gif", ".jpeg", ".jpg", ".png"),
}
"""A file with any other is taken for a manifest, unless it follows `--camera`."""


def configure(parser: argparse.ArgumentParser) -> None:
    site_flags.configure_streams(parser, "a video file", "a manifest, a folder of them, or a video")
    site_flags.configure_plan(parser, "one core")
    parser.add_argument("--duration", help="play only this much of each file, such as 60s")
    parser.add_argument(
        "--video",
        metavar="FILE",
        type=Path,
        help="write an MP4 with boxes, ids, zones and lines; with several streams, one for each",
    )
    parser.add_argument(
        "--costs",
        metavar="FILE",
        type=Path,
        default=BUILT_IN,
        help="a cost table that was fitted on your own machine",
    )


def run(args: argparse.Namespace) -> None:
    videos = [path for path in args.manifests if path.suffix.lower() in _VIDEO_SUFFIXES]
    paths = [path for path in args.manifests if path not in videos]
    manifests = site_flags.manifests_of(args, paths, [*map(str, videos), *args.camera])
    site = site_flags.site_of(manifests, args, _DEFAULT_MILLIS)
    if site.duration_seconds == 0:
        raise BadInput("BadFlag", "--duration must be more than 0")
    streams, most_seconds = site.manifests.streams, site.duration_seconds or math.inf
    inputs = [path for stream in streams if (path := _file_of(stream, most_seconds))]
    inputs += [Path(name) for model in manifests.models if (name := model.spec.source.path)]
    inputs += [*manifest_files(paths), *map(Path, args.model), args.costs]
    video_paths = _video_paths(args.video, streams)
    outputs = [args.results, args.events, args.alerts, args.report, *video_paths.values()]
    refuse_overwriting(inputs, [path for path in outputs if path])
    costs, report, errors = CostTable.read(args.costs), RunReport(), Console(stderr=True)
    logging.getLogger("freshframe_inference").setLevel(logging.CRITICAL)  # the summary tells

    recordings = {s.key: Recording(s.spec.source.url, s.spec.source.aspect_ratio) for s in streams}
    with contextlib.ExitStack() as stack:
        progress = Progress(console=errors, transient=True, disable=not errors.is_terminal)
        flags = "--results", "--events", "--alerts", "--report"
        files = stack.enter_context(opened(dict(zip(flags, outputs, strict=False)), inputs))
        for output in files.values():
            output.on_failure = _give_up
        results, events, alerts = (_writer(files.get(flag)) for flag in flags[:3])
        reels = {}
        for stream in streams:
            name, recording = display_name(stream), recordings[stream.key]
            frames = summary.with_progress(recording, name, progress, most_seconds)
            reel = reels[stream.key] = Reel(frames, [results], [events], on_alert=alerts)
            if path := video_paths.get(stream.key):
                video = stack.enter_context(contextlib.closing(_video(path, stream)))
                reel.on_frame.append(video.add_frame)
                reel.on_result.append(video.add_result)
        replay = Replay(site.manifests, site.nodes, reels, site.method, costs, most_seconds)
        if args.report:
            replay.on_slot.append(report.add)
        with progress, _stopped_by_signals(replay) as signals:
            replay.run()
    if file := files.get("--report"):
        file.attempt(lambda: report.write(file.path, replay.view))

    Console(width=None if os.isatty(1) else 160).print(summary.table(streams, reels))
    for stream in streams:
        for warning in summary.warnings(reels[stream.key], recordings[stream.key].file):
            errors.print(Text(f"{display_name(stream)}: {warning}", "yellow"), soft_wrap=True)
    for rule in manifests.rules:
        if fault := rule.fault(streams):
            errors.print(Text(f"rule {rule.name}: {fault.message}", "yellow"), soft_wrap=True)
    _raise_failures({display_name(s): f for s in streams if (f := reels[s.key].failure)})
    if signals:
        raise Fault("Interrupted", "interrupted; the outputs hold what had been played")


@contextlib.contextmanager
def _stopped_by_signals(replay: Replay) -> Iterator[list[int]]:
    """Gives those that have come. A second one kills, as a model's download heeds no other."""

    def stop(number: int, _: object) -> None:
        received.append(number)
        replay.stop()
        signal.signal(number, signal.SIG_DFL)

    received: list[int] = []
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                stack.callback(signal.signal, number, signal.signal(number, stop))
        yield received


def _file_of(stream: VideoStream, most_seconds: float) -> Path | None:
    """None for a demo scene. Any other source is refused."""
    scheme, rest = address.split_scheme(stream.spec.source.url)
    if scheme in ("", "file"):
        return Path(unquote(rest) if scheme else rest)
    if scheme != "demo":
        cause = f"a camera ({scheme}://) cannot be played faster than it sends; give a recording"
        raise BadInput("NotAFile", f"{display_name(stream)}: {cause}")
    if math.isinf(most_seconds):
        raise BadInput("BadFlag", f"{display_name(stream)}: a demo never ends; give --duration")
    return None


def _video_paths(path: Path | None, streams: list[VideoStream]) -> dict[str, Path]:
    if path and path.is_dir():
        raise BadInput("CannotWrite", f"--video {path} is a folder; give a file's name")
    if path is None or len(streams) == 1:
        return {streams[0].key: path} if path else {}
    names = {stream.key: display_name(stream).replace("/", ".") for stream in streams}
    return {key: path.with_stem(f"{path.stem}-{name}") for key, name in names.items()}


def _writer(file: Output | None) -> Callable[[Message], None]:
    def write(message: Message) -> None:
        if file:
            file.write(f"{message.to_json()}\n".encode())

    return write


def _give_up(cause: str) -> None:
    """A recording can be played again, so there is no cause to go on."""
    raise OSError(cause)


def _video(path: Path, stream: VideoStream) -> AnnotatedVideo:
    zones = {zone.name: zone.fractions() for zone in stream.spec.zones}
    lines: dict[str, Polygon] = {line.name: line.fractions() for line in stream.spec.lines}
    return AnnotatedVideo(path, zones, lines, stream.spec.masks)


def _raise_failures(failures: dict[str, Fault]) -> None:
    if failures:
        is_input = all(isinstance(fault, BadInput) for fault in failures.values())
        causes = "; ".join(f"{name}: {f.state.reason} ({f})" for name, f in failures.items())
        raise (BadInput if is_input else Fault)("NotAnalysed", causes)
