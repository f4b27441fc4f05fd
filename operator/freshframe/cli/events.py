"""List events, oldest first, or follow them: a cluster's, or with --url a dashboard's."""

import argparse
import asyncio
import contextlib
import os
import sys
from collections import OrderedDict
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NoReturn

from freshframe.cli import dashboard, history_flags
from freshframe.cli.dashboard import Dashboard, Query
from freshframe.cli.status import LOCAL_RUN_URL, TOKEN_VARIABLE
from freshframe.history import queries
from freshframe.history.database import Database
from freshframe.history.values import Filter, StoredEvent, milliseconds
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.events import EventType

RETRY_SECONDS = 2.0
_PAGE_EVENTS = 500
_MOST_EVENTS = 100_000
_REMEMBERED_IDS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("streams", metavar="STREAM", nargs="*", help="NAME or NAMESPACE/NAME (default all)")
    add("-n", "--namespace", help="only this namespace's streams")
    add("-f", "--follow", action="store_true", help="go on with each new event, through outages")
    add("-o", "--output", choices=("text", "json"), default="text", help="json is one to a line")
    add("--limit", type=int, default=50, help="list the newest so many (default %(default)s)")

    add = parser.add_argument_group("filters, of which the first four are repeatable").add_argument
    add("--class", dest="classes", metavar="NAME", action="append", default=[])
    add("--zone", dest="zones", metavar="NAME", action="append", default=[])
    add("--line", dest="lines", metavar="NAME", action="append", default=[])
    add("--type", dest="types", choices=[t.value for t in EventType], action="append", default=[])
    add("--since", metavar="TIME", help="such as 2026-12-20T10:00, or 2h for so long ago")
    add("--until", metavar="TIME")

    add = parser.add_argument_group("where to read").add_argument
    add("--kubeconfig", metavar="FILE", help="by default, as for kubectl")
    add("--context", help="by default, the current one")
    add("--operator-namespace", metavar="NAME", default="freshframe", help="default %(default)s")
    add(
        "--url",
        nargs="?",
        const=LOCAL_RUN_URL,
        help=f"a dashboard (default {LOCAL_RUN_URL}); its token is read from {TOKEN_VARIABLE}",
    )
    add(
        "--history-dir",
        metavar="DIR",
        nargs="?",
        type=Path,
        const=history_flags.usual_folder(),
        help=f"the folder of local runs, going or ended (default {history_flags.USUAL_FOLDER})",
    )


def run(args: argparse.Namespace) -> None:
    if sum(map(bool, (args.url, args.history_dir, args.kubeconfig or args.context))) > 1:
        raise BadInput("BadFlag", "give only one of --url, --history-dir and a kubeconfig")
    if args.follow and (args.history_dir or args.until):
        raise BadInput("BadFlag", "--follow cannot go with --history-dir or --until")
    if not 0 <= args.limit <= _MOST_EVENTS:
        raise BadInput("BadFlag", f"--limit must be from 0 to {_MOST_EVENTS}")
    in_namespace = f"{args.namespace or _usual_namespace(args)}/"
    wanted = Filter(
        streams=tuple(name if "/" in name else in_namespace + name for name in args.streams),
        namespaces=(args.namespace,) if args.namespace else (),
        classes=tuple(args.classes),
        zones=tuple(args.zones),
        lines=tuple(args.lines),
        types=tuple(args.types),
        since_ms=_time_ms("--since", args.since),
        until_ms=_time_ms("--until", args.until),
    )
    printer = _Printer(as_json=args.output == "json")
    try:
        if args.history_dir:
            printer.print(reversed(_from_folder(args.history_dir, wanted, args.limit)))
        else:
            asyncio.run(_from_dashboard(args, _query(wanted), printer))
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        if not args.follow:
            raise


def _usual_namespace(args: argparse.Namespace) -> str:
    """That of a stream that is named without one. On a cluster it is the context's."""
    if args.url or args.history_dir or not args.streams:
        return "default"
    return dashboard.context_namespace(args.kubeconfig, args.context)


def _time_ms(flag: str, text: str | None) -> int | None:
    """A time with no zone is this machine's."""
    if text is None:
        return None
    with contextlib.suppress(ValueError, OverflowError):
        return milliseconds(datetime.now(UTC) - timedelta(seconds=history_flags.parse_age(text)))
    with contextlib.suppress(ValueError, OverflowError):
        return milliseconds(datetime.fromisoformat(text).astimezone())
    raise BadInput("BadFlag", f"{flag} must be like 2026-12-20T10:00, 90m or 2d")


def _query(wanted: Filter) -> Query:
    times = [
        (name, datetime.fromtimestamp(time_ms / 1000, UTC).isoformat())
        for name, time_ms in (("since", wanted.since_ms), ("until", wanted.until_ms))
        if time_ms is not None
    ]
    names = {"stream": wanted.streams, "namespace": wanted.namespaces, "class": wanted.classes}
    names |= {"zone": wanted.zones, "line": wanted.lines, "type": wanted.types}
    return [(name, value) for name, values in names.items() for value in values] + times


class _Printer:
    """Prints each event once, though an operator that takes over may send some again."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._printed: OrderedDict[str, None] = OrderedDict()

    def print(self, events: Iterable[StoredEvent]) -> None:
        for event in events:
            if (key := f"{event.namespace}/{event.stream}/{event.id}") not in self._printed:
                self._printed[key] = None
                print(event.to_json() if self._as_json else _line(event), flush=True)
            if len(self._printed) > _REMEMBERED_IDS:
                self._printed.popitem(last=False)


def _line(event: StoredEvent) -> str:
    time = event.time
    with contextlib.suppress(ValueError, OverflowError):
        time = f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S}"
    stream = f"{event.namespace}/{event.stream}".removeprefix("default/")
    details = (
        event.zone or event.line,
        event.direction,
        None if event.seconds is None else f"after {event.seconds:.0f}s",
        "interrupted" if event.interrupted else None,
    )
    line = f"{time}  {stream:<12}  {event.type:<13}  {event.object.label:<8}  {event.object.id}  "
    line += " ".join(filter(None, details))
    return "".join(c if c.isprintable() else " " for c in line).rstrip()  # no terminal's escapes


def _from_folder(folder: Path, wanted: Filter, limit: int) -> list[StoredEvent]:
    with contextlib.closing(Database(folder)) as database:
        if not database.path.is_file():
            raise BadInput("NoHistory", f"there is no history in {folder}")
        with database.transaction() as db:
            return queries.page(db, wanted, None, limit).events if limit else []


async def _from_dashboard(args: argparse.Namespace, query: Query, printer: _Printer) -> None:
    async with (
        dashboard.at_address(args.url)
        if args.url
        else dashboard.in_cluster(args.kubeconfig, args.context, args.operator_namespace)
    ) as source:
        try:
            events, last_id = await _newest(source, query, args.limit)
            printer.print(reversed(events))
            if args.follow:
                await _follow(source, query, last_id, printer)
        except (ValueError, KeyError, TypeError):
            raise Fault("BadAnswer", "the answer is not a list of events") from None


async def _newest(source: Dashboard, query: Query, limit: int) -> tuple[list[StoredEvent], str]:
    """Newest first, with the id from which to follow."""
    events: list[StoredEvent] = []
    last_id, paging = None, {"limit": str(min(max(limit, 1), _PAGE_EVENTS))}
    while True:
        async with source.get("events", [*query, *paging.items()]) as answer:
            page = await answer.json()
        events += map(StoredEvent.model_validate, page["events"])
        last_id = last_id or page["lastEventId"]
        if len(events) >= limit or "older" not in page:
            return events[:limit], last_id
        paging["before"] = page["older"]


async def _follow(source: Dashboard, query: Query, last_id: str, printer: _Printer) -> NoReturn:
    connected = True
    while True:
        try:
            async with source.get("events/live", [*query, ("after", last_id)]) as answer:
                connected, next_id = True, last_id
                async for line in answer.content:
                    if line.startswith(b"id:"):
                        next_id = line[3:].decode().strip()
                    elif line.startswith(b"data:") and line.endswith(b"\n"):
                        printer.print([StoredEvent.model_validate_json(line[5:])])
                    elif line == b"\n":
                        last_id = next_id
        except Fault as fault:
            if fault.state.reason != "Unavailable":
                raise
            if connected:
                print(f"freshframe events: {fault}; trying again", file=sys.stderr)
            connected = False
        await asyncio.sleep(RETRY_SECONDS)
