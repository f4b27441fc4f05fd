"""What the commands that read a history share: where it is, and which part of it is wanted."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from sqlite3 import Connection

from freshframe.cli import dashboard, history_flags
from freshframe.cli.dashboard import Dashboard, Query
from freshframe.cli.status import LOCAL_RUN_URL, TOKEN_VARIABLE
from freshframe.history.database import FILE_NAME, reading
from freshframe.history.values import Filter, milliseconds
from freshframe_inference.protocol import BadInput


def configure(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Returns the group of the filters."""
    add = parser.add_argument
    add("streams", metavar="STREAM", nargs="*", help="NAME or NAMESPACE/NAME (default all)")
    add("-n", "--namespace", help="only this namespace's streams")

    filters = parser.add_argument_group("filters, of which all but the times are repeatable")
    add = filters.add_argument
    add("--class", dest="classes", metavar="NAME", action="append", default=[])
    add("--zone", dest="zones", metavar="NAME", action="append", default=[])
    add("--line", dest="lines", metavar="NAME", action="append", default=[])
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
    return filters


def filter_of(args: argparse.Namespace, zone: tzinfo | None = None) -> Filter:
    """A time with no offset is in `zone`, or else this machine's."""
    if sum(map(bool, (args.url, args.history_dir, args.kubeconfig or args.context))) > 1:
        raise BadInput("BadFlag", "give only one of --url, --history-dir and a kubeconfig")
    in_namespace = f"{args.namespace or _usual_namespace(args)}/"
    return Filter(
        streams=tuple(name if "/" in name else in_namespace + name for name in args.streams),
        namespaces=(args.namespace,) if args.namespace else (),
        classes=tuple(args.classes),
        zones=tuple(args.zones),
        lines=tuple(args.lines),
        since_ms=_time_ms("--since", args.since, zone),
        until_ms=_time_ms("--until", args.until, zone),
    )


def folder(path: Path) -> contextlib.AbstractContextManager[Connection]:
    if not (path / FILE_NAME).is_file():
        raise BadInput("NoHistory", f"there is no history in {path}")
    return reading(path / FILE_NAME)


def served(args: argparse.Namespace) -> contextlib.AbstractAsyncContextManager[Dashboard]:
    if args.url:
        return dashboard.at_address(args.url)
    return dashboard.in_cluster(args.kubeconfig, args.context, args.operator_namespace)


@contextlib.contextmanager
def until_the_pipe_closes() -> Iterator[None]:
    """As it does after `| head`."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def printable(text: str) -> str:
    """With no terminal's escapes."""
    return "".join(c if c.isprintable() else " " for c in text)


def query_of(wanted: Filter) -> Query:
    times = [
        (name, datetime.fromtimestamp(time_ms / 1000, UTC).isoformat())
        for name, time_ms in (("since", wanted.since_ms), ("until", wanted.until_ms))
        if time_ms is not None
    ]
    names = {"stream": wanted.streams, "namespace": wanted.namespaces, "class": wanted.classes}
    names |= {"zone": wanted.zones, "line": wanted.lines, "type": wanted.types}
    return [(name, value) for name, values in names.items() for value in values] + times


def _usual_namespace(args: argparse.Namespace) -> str:
    """That of a stream that is named without one. On a cluster it is the context's."""
    if args.url or args.history_dir or not args.streams:
        return "default"
    return dashboard.context_namespace(args.kubeconfig, args.context)


def _time_ms(flag: str, text: str | None, zone: tzinfo | None) -> int | None:
    if text is None:
        return None
    with contextlib.suppress(ValueError, OverflowError):
        return milliseconds(datetime.now(UTC) - timedelta(seconds=history_flags.parse_age(text)))
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return milliseconds(moment.replace(tzinfo=moment.tzinfo or zone).astimezone())
    raise BadInput("BadFlag", f"{flag} must be like 2026-12-20T10:00, 90m or 2d")
