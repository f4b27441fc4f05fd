"""List events, oldest first, or follow them: a cluster's, or with --url a dashboard's."""

import argparse
import asyncio
import contextlib
import sys
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NoReturn

from freshframe.cli import history_source
from freshframe.cli.dashboard import Dashboard, Query
from freshframe.history import queries
from freshframe.history.values import StoredEvent
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.events import EventType

RETRY_SECONDS = 2.0
_PAGE_EVENTS = 500
_MOST_EVENTS = 100_000
_REMEMBERED_IDS = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    add = history_source.configure(parser).add_argument
    add("--type", dest="types", choices=[t.value for t in EventType], action="append", default=[])
    add = parser.add_argument
    add("-f", "--follow", action="store_true", help="go on with each new event, through outages")
    add("-o", "--output", choices=("text", "json"), default="text", help="json is one to a line")
    add("--limit", type=int, default=50, help="list the newest so many (default %(default)s)")


def run(args: argparse.Namespace) -> None:
    if args.follow and (args.history_dir or args.until):
        raise BadInput("BadFlag", "--follow cannot go with --history-dir or --until")
    if not 0 <= args.limit <= _MOST_EVENTS:
        raise BadInput("BadFlag", f"--limit must be from 0 to {_MOST_EVENTS}")
    wanted = replace(history_source.filter_of(args), types=tuple(args.types))
    printer = _Printer(as_json=args.output == "json")
    try:
        with history_source.until_the_pipe_closes():
            if args.history_dir:
                with history_source.folder(args.history_dir) as db:
                    events = queries.page(db, wanted, None, args.limit + 1).events
                printer.print_newest(events, args.limit)
            else:
                asyncio.run(_from_dashboard(args, history_source.query_of(wanted), printer))
    except KeyboardInterrupt:
        if not args.follow:
            raise


class _Printer:
    """Prints each event once, though an operator that takes over may send some again."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._printed: OrderedDict[str, None] = OrderedDict()

    def print_newest(self, events: list[StoredEvent], limit: int) -> None:
        """`events` are newest first, and more than `limit` if there are more."""
        self.print(reversed(events[:limit]))
        if 0 < limit < len(events):
            cut = f"these are only the newest {limit}; raise --limit for more"
            print(f"freshframe events: {cut}", file=sys.stderr)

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
    return history_source.printable(line).rstrip()


async def _from_dashboard(args: argparse.Namespace, query: Query, printer: _Printer) -> None:
    async with history_source.served(args) as source:
        try:
            events, last_id = await _newest(source, query, args.limit + 1)
            printer.print_newest(events, args.limit)
            if args.follow:
                await _follow(source, query, last_id, printer)
        except (ValueError, KeyError, TypeError):
            raise Fault("BadAnswer", "the answer is not a list of events") from None


async def _newest(source: Dashboard, query: Query, limit: int) -> tuple[list[StoredEvent], str]:
    """Newest first, with the id from which to follow."""
    events: list[StoredEvent] = []
    last_id, paging = None, {"limit": str(min(limit, _PAGE_EVENTS))}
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
