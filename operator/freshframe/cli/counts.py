"""Sum line crossings by hour or day: a cluster's, or with --url a dashboard's."""

import argparse
import asyncio
import csv
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from freshframe.cli import history_source
from freshframe.history import counts
from freshframe.history.values import Filter, milliseconds
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.time_zones import time_zone

COLUMNS = ("start", "namespace", "stream", "line", "direction", "class", "count")
_Row = Sequence[str]


def configure(parser: argparse.ArgumentParser) -> None:
    history_source.configure(parser)
    add = parser.add_argument
    add("--by", type=counts.Period, choices=list(counts.Period), default="hour")
    add("--time-zone", metavar="NAME", help="such as Europe/Berlin (default this machine's)")
    add("-o", "--output", choices=("text", "csv"), default="text")


def run(args: argparse.Namespace) -> None:
    zone = time_zone(args.time_zone) if args.time_zone else _local_zone()
    wanted = history_source.filter_of(args, zone)
    if args.history_dir:
        rows = _from_folder(args, wanted, zone)
    else:
        rows = asyncio.run(_from_dashboard(args, wanted, zone))
    write: Callable[[list[_Row]], None] = _write_csv if args.output == "csv" else _write_table
    with history_source.until_the_pipe_closes():
        write(rows)


def _local_zone() -> ZoneInfo:
    name = os.environ.get("TZ", "").lstrip(":") or "/etc/localtime"
    path = os.path.realpath(name) if name.startswith("/") else name
    try:
        return time_zone(path.rpartition("zoneinfo/")[2])
    except BadInput:
        if datetime.now().astimezone().utcoffset():
            raise BadInput("BadFlag", "this machine's zone has no name; give --time-zone") from None
        return time_zone("UTC")


def _from_folder(args: argparse.Namespace, wanted: Filter, zone: ZoneInfo) -> list[_Row]:
    rows: list[_Row] = []
    with history_source.folder(args.history_dir) as db:
        while True:
            page = counts.page(db, wanted, args.by, zone)
            for moment, sums in page.periods:
                start = moment.isoformat()
                rows += [(start, *k.stream.split("/"), *k[1:], str(n)) for k, n in sums.items()]
            if not page.later:
                return rows
            wanted = replace(wanted, since_ms=milliseconds(page.later))


async def _from_dashboard(args: argparse.Namespace, wanted: Filter, zone: ZoneInfo) -> list[_Row]:
    rows: list[_Row] = []
    async with history_source.served(args) as source:
        while True:
            query = [*history_source.query_of(wanted), ("by", args.by), ("timeZone", zone.key)]
            try:
                async with source.get("counts", query) as answer:
                    page = await answer.json()
                rows += [[str(row[name]) for name in COLUMNS] for row in page["counts"]]
                if "later" not in page:
                    return rows
                later = datetime.fromisoformat(page["later"])
            except (ValueError, KeyError, TypeError):
                raise Fault("BadAnswer", "the answer is not a list of counts") from None
            wanted = replace(wanted, since_ms=milliseconds(later))


def _write_csv(rows: list[_Row]) -> None:
    """A spreadsheet would run a name that starts as a formula does. Some split at a semicolon."""

    def as_text(cell: str) -> str:
        if cell.isalnum():
            return cell
        parts = history_source.printable(cell).split(";")
        return ";".join(f"'{p}" if p.lstrip(' "')[:1] in tuple("=+-@") else p for p in parts)

    cells = {cell: as_text(cell) for cell in {cell for row in rows for cell in row}}
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerows([COLUMNS, *([cells[cell] for cell in row] for row in rows)])


def _write_table(rows: list[_Row]) -> None:
    if not rows:
        print("freshframe counts: no crossings were counted", file=sys.stderr)
        return
    lines = [[name.upper() for name in COLUMNS]]
    for start, *rest in rows:
        shown = f"{start[:10]} {start[11:16]} {start[19:]}"
        lines.append([history_source.printable(cell) for cell in (shown, *rest)])
    lines.append(["total", *[""] * (len(COLUMNS) - 2), str(sum(int(row[-1]) for row in rows))])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for *names, count in lines:
        print(*map(str.ljust, names, widths), count.rjust(widths[-1]), sep="  ")
