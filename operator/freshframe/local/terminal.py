"""What a run prints: a live table on a terminal, a line a slot elsewhere, and a summary."""

import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from freshframe.control.view import Slot, View
from freshframe.local.report import RunReport, display_name
from freshframe.resources import EdgePool, VideoStream
from freshframe.resources.files import ManifestFiles
from freshframe.resources.manifests import Manifests, identity_of
from freshframe.resources.units import parse_quantity

_LEGEND = (
    "AoPI is the estimated age of the newest correct result. 1000m of CPU is one core.\n"
    "Accuracy is agreement with a stream's strongest model. The floor is for the pool's mean."
)
_COLUMNS = ("stream", "node", "model", "size", "policy", "cpu", "Mbit/s", "fps", "acc", "AoPI")


class Hints:
    """What is no fault, but may be a mistake. Each is given once."""

    def __init__(self) -> None:
        self._given: set[tuple[str, str]] = set()

    def new_in(self, slot: Slot) -> Iterator[Text]:
        for stream in slot.streams:
            found = stream.status.condition("ObjectsFound")
            if found and found.status == "False" and (stream.key, found.reason) not in self._given:
                self._given.add((stream.key, found.reason))
                yield Text(f"Hint for {display_name(stream)}: {found.message}")

    def new_of_rules(self, view: View) -> Iterator[Text]:
        for trouble in rule_troubles(view):
            if ("", trouble) not in self._given:
                self._given.add(("", trouble))
                yield Text(trouble, "yellow")


def rule_troubles(view: View) -> Iterator[str]:
    for rule in view.rules:
        for each in rule.status.conditions:
            if each.status == "False" and each.reason != "Starting":
                yield f"rule {rule.key.removeprefix('default/')}: {each.reason} ({each.message})"


def news_of(files: ManifestFiles, earlier: Manifests) -> Iterator[Text]:
    """What a change of the files has done."""
    if files.fault:
        yield _not_applied(files.fault)
        return
    old, new = ({identity_of(o): o for o in each.objects} for each in (earlier, files.manifests))
    changes = [
        f"{kind} {key.removeprefix('default/')} "
        + ("added" if (kind, key) not in old else "changed" if (kind, key) in new else "removed")
        for kind, key in old | new
        if old.get((kind, key)) != new.get((kind, key))
    ]
    yield Text(f"Applied: {', '.join(changes) or 'the files are sound, and change nothing'}")
    known = list(missing_secrets(earlier))
    yield from (hint for hint in missing_secrets(files.manifests) if hint not in known)


def _not_applied(fault: str) -> Text:
    return Text(f"Not applied, and all runs on as before: {fault}", "red")


def missing_secrets(manifests: Manifests) -> Iterator[Text]:
    """A run reads Secrets only from its files, and these are in none."""
    given = {(s.metadata.namespace or "default", s.metadata.name) for s in manifests.secrets}
    for stream in manifests.streams:
        wanted = (
            stream.spec.source.credentials_secret_ref,
            *(s.secret_ref for s in stream.spec.sinks),
        )
        for name in dict.fromkeys(reference.name for reference in wanted if reference):
            if (stream.namespace, name) not in given:
                advice = f"give the file with its Secret {name} to this command too"
                yield Text(f"Hint for {display_name(stream)}: {advice}")


def live_table(view: View, fault: str | None = None) -> RenderableType:
    table = _table(*_COLUMNS)
    for stream in (entry.resource for entry in view.streams.values()):
        table.add_row(*map(Text, _cells(stream)), style="yellow" if _trouble(stream) else None)
    return Group(table, *_footer(view, fault))


def slot_line(slot: Slot) -> str:
    parts = [f"slot {slot.index} {_pool_words(slot.pool)}"]
    for stream in slot.streams:
        name, node, model, size, policy, cpu, megabits, fps, accuracy, aopi = _cells(stream)
        figures = f"{node} {model}@{size} {policy} {cpu} {megabits}M {fps}fps {accuracy} {aopi}"
        parts.append(f"{name}: {_trouble(stream) or figures}")
    return " | ".join(parts)


def summary(report: RunReport, view: View, fault: str | None = None) -> RenderableType:
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for slot in report.slots:
        for stream in slot["streams"]:
            rows[stream["name"]].append(stream)
    present = {display_name(entry.resource) for entry in view.streams.values()}
    table = _table("stream", "results", "acc", "AoPI", "worker", "agent", "settings", "state")
    for name, slots in rows.items():
        used = [f"{s['model']}@{s['resolution']}" for s in slots if s["results"] and s["model"]]
        changes = [now for before, now in zip([None, *used], used, strict=False) if now != before]
        cells = (
            name,
            str(sum(s["results"] for s in slots)),
            _percent(_mean(slots, "accuracy")),
            _milliseconds(_mean(slots, "aopiSeconds")),
            _millis(_mean(slots, "usedCpuMillis")),
            _millis(_mean(slots, "agentCpuMillis")),
            " > ".join(changes[-6:]),
            (slots[-1]["state"] or "-") if name in present else "Removed",
        )
        table.add_row(*map(Text, cells))
    return Group(Text(f"Summary of {len(report)} slots", "bold"), table, *_footer(view, fault))


def _footer(view: View, fault: str | None) -> Iterator[Text]:
    if fault:
        yield _not_applied(fault)
    for stream in (entry.resource for entry in view.streams.values()):
        if trouble := _trouble(stream):
            yield Text(f"{display_name(stream)}: {trouble}", "yellow")
    yield from (Text(trouble, "yellow") for trouble in rule_troubles(view))
    for pool in view.pools.values():
        yield Text(_pool_words(pool.resource))
    yield Text(_LEGEND, "dim")


def _table(*columns: str) -> Table:
    return Table(
        *columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False
    )


def _cells(stream: VideoStream) -> list[str]:
    given, measured = stream.status.assignment, stream.status.measured
    cells = [display_name(stream)]
    if given:
        megabits = f"{parse_quantity(given.bandwidth) / 1e6:.2f}"
        cells += [given.node, given.model, str(given.resolution), given.policy, given.cpu, megabits]
    if given and measured:
        cells += [
            f"{measured.fps:.1f}",
            _percent(measured.accuracy),
            _milliseconds(measured.aopi_seconds),
        ]
    return cells + ["-"] * (len(_COLUMNS) - len(cells))


def _trouble(stream: VideoStream) -> str | None:
    ready, sinks = map(stream.status.condition, ("Ready", "SinksDelivering"))
    if ready and ready.reason == "AgentNotConnected":  # a run starts every agent itself
        return "Starting (waiting for the agent)"
    if ready and ready.status == "False":
        return f"{ready.reason} ({ready.message})"
    if (seen := stream.status.condition("ViewClear")) and seen.status == "False":
        return f"{seen.reason} ({seen.message})"
    if sinks and sinks.status == "False":
        return f"serving, but not delivering: {sinks.reason} ({sinks.message})"
    return None


def _pool_words(pool: EdgePool) -> str:
    return (
        f"pool {pool.name}: accuracy {_percent(pool.status.long_term_accuracy)}, "
        f"floor {pool.spec.min_accuracy_percent}%, queue {pool.status.queue or 0:.2f}"
    )


def _mean(slots: list[dict[str, Any]], key: str) -> float | None:
    values = [slot[key] for slot in slots if slot[key] is not None]
    return statistics.fmean(values) if values else None


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.0%}"


def _millis(millis: float | None) -> str:
    return "-" if millis is None else f"{millis:.0f}m"


def _milliseconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{1000 * seconds:.0f}ms"
