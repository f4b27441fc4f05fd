"""What `freshframe status` prints."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from freshframe.resources import EdgePoolStatus, VideoStreamStatus
from freshframe.resources.base import Part, Status
from freshframe.resources.units import parse_quantity

_BAR_CELLS = 16
_CAVEAT = "Accuracy is agreement with each stream's reference model; AoPI is estimated from it."
_STREAM_COLUMNS = "STREAM STATE NODE MODEL SIZE POLICY CPU MBIT/S FPS ACCURACY AOPI"


class PoolRow(Part):
    name: str
    min_accuracy: float
    status: EdgePoolStatus = EdgePoolStatus()


class StreamRow(Part):
    namespace: str
    name: str
    pool: str
    status: VideoStreamStatus = VideoStreamStatus()

    @property
    def title(self) -> str:
        return self.name if self.namespace == "default" else f"{self.namespace}/{self.name}"


def glance(pools: Sequence[PoolRow], streams: Sequence[StreamRow]) -> RenderableType:
    by_name = {pool.name: pool for pool in pools}
    parts: list[RenderableType] = []
    for name in sorted(by_name.keys() | {stream.pool for stream in streams}):
        parts.append(_text(f"Pool {name}", "bold"))
        parts += _pool(by_name[name]) if name in by_name else ()
        parts += ["", *_streams([stream for stream in streams if stream.pool == name]), ""]
    return Group(*parts, Text(_CAVEAT, "dim")) if parts else Text("There are no pools or streams.")


def _pool(pool: PoolRow) -> Iterator[RenderableType]:
    status = pool.status
    gap = "-" if status.bound_gap_percent is None else f"{status.bound_gap_percent:.1f}%"
    yield Text(
        f"{status.streams} placed, {status.waiting} waiting. "
        f"Accuracy {_percent(status.long_term_accuracy)}, floor {_percent(pool.min_accuracy)}. "
        f"Planned AoPI {_duration(status.predicted_aopi_seconds)}, {gap} from the bound."
    )
    yield from _troubles(pool.name, status)
    table = _table("NODE", "STREAMS", "CPU", "MBIT/S")
    for node in status.nodes:
        used, capacity = node.bandwidth_bps / 1e6, node.bandwidth_capacity_bps / 1e6
        table.add_row(
            _text(node.name),
            str(node.streams),
            _bar(node.cpu_millis, node.cpu_capacity_millis)
            + f" {node.cpu_millis}m of {node.cpu_capacity_millis}m",
            _bar(used, capacity) + f" {used:.1f} of {capacity:g}",
        )
    if status.nodes:
        yield Group("", table)


def _streams(streams: Sequence[StreamRow]) -> Iterator[RenderableType]:
    table = _table(*_STREAM_COLUMNS.split())
    for stream in streams:
        given, measured = stream.status.assignment, stream.status.measured
        ready = stream.status.condition("Ready")
        serving = ready is not None and ready.status == "True"
        cells = [stream.title, ready.reason if ready else "Pending"]
        if given:
            cells += [given.node, given.model, str(given.resolution), given.policy, given.cpu]
            cells.append(f"{parse_quantity(given.bandwidth) / 1e6:.2f}")
        if given and measured and serving:
            cells += [f"{measured.fps:.1f}", _percent(measured.accuracy)]
            cells.append(_duration(measured.aopi_seconds))
        cells += ["-"] * (len(table.columns) - len(cells))
        table.add_row(*map(_text, cells), style=None if serving else "yellow")
    yield table if streams else "No streams."
    troubles = [line for stream in streams for line in _troubles(stream.title, stream.status)]
    if troubles:
        yield Group("", *troubles)


def _troubles(name: str, status: Status) -> Iterator[Text]:
    """Several conditions often share one cause, which is told once."""
    causes = ((c.reason, c.message) for c in status.conditions if c.status == "False")
    for reason, message in dict.fromkeys(causes):
        yield _text(f"{name}: {reason}: {message}", "yellow")


def _table(*names: str) -> Table:
    columns = (Column(name, overflow="fold") for name in names)
    return Table(*columns, box=None, pad_edge=False, header_style="dim")


def _text(words: str, style: str = "") -> Text:
    """A message may quote a camera, so neither markup nor a terminal's escapes are obeyed."""
    return Text("".join(c if c.isprintable() else " " for c in words), style)


def _bar(used: float, capacity: float) -> Text:
    filled = min(_BAR_CELLS, round(_BAR_CELLS * used / capacity)) if capacity else 0
    return Text.assemble("[", ("#" * filled, "green"), ("." * (_BAR_CELLS - filled), "dim"), "]")


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.0%}"


def _duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{1000 * seconds:.0f}ms" if seconds < 1 else f"{seconds:.1f}s"
