"""What an analysis prints: its progress, and what each file held."""

from collections.abc import Iterable, Iterator, Mapping

from rich import box
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from freshframe.analysis.replay import Reel
from freshframe.local.report import display_name
from freshframe.resources import VideoStream
from freshframe_inference.camera import Frame
from freshframe_inference.camera.file import VideoFile
from freshframe_inference.protocol.events import Direction
from freshframe_inference.replay.playback import Recording


def with_progress(
    recording: Recording, name: str, progress: Progress, most_seconds: float
) -> Iterator[Frame]:
    task = progress.add_task(name, total=None)
    for frame in recording:
        declared = recording.file and recording.file.declared_seconds
        total = min(declared or most_seconds, most_seconds)
        progress.update(
            task, completed=frame.captured_at, total=total if total < float("inf") else None
        )
        yield frame
    progress.remove_task(task)


def table(streams: Iterable[VideoStream], reels: Mapping[str, Reel]) -> Table:
    columns = ("stream", "length", "frames", "results", "objects", "crossings")
    made = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for stream in streams:
        reel = reels[stream.key]
        objects = ", ".join(f"{count} {label}" for label, count in reel.objects.most_common())
        crossings = "\n".join(
            f"{line.name}: "
            + ", ".join(f"{reel.crossings[line.name, way]} {way.lower()}" for way in Direction)
            for line in stream.spec.lines
        )
        cells = (
            display_name(stream),
            _position(reel.played_seconds),
            str(reel.played_frames),
            str(reel.result_count),
            objects or ("none" if stream.spec.tracks_objects else "not tracked"),
            crossings or "-",
        )
        made.add_row(*map(Text, cells if reel.result_count else (*cells[:4], "not analysed", "-")))
    return made


def warnings(reel: Reel, file: VideoFile | None) -> Iterator[str]:
    """What makes a stream's figures less than the whole truth."""
    if file and file.skipped:
        yield f"the file is damaged: at least {file.skipped} of its frames could not be read"
    if file and file.is_cut and reel.played_frames:
        end = _position(reel.played_seconds)
        yield f"the file is cut short or damaged: nothing after {end} could be read"
    if reel.report and (found := reel.report.objects) and not found.ok:
        yield found.message


def _position(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    return f"{minutes}:{tenths / 10:04.1f}"
