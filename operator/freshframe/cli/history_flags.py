"""The flags that say where the history of events is kept, and how much of it."""

import argparse
import os
import re
from pathlib import Path

from freshframe.history import HistorySettings
from freshframe.resources.units import parse_duration, parse_quantity
from freshframe_inference.protocol import BadInput

FOLDER_VARIABLE = "FRESHFRAME_HISTORY_DIR"
USUAL_FOLDER = f"{FOLDER_VARIABLE}, or ~/.local/state/freshframe"
_LEAST_BYTES = 2**20


def configure(parser: argparse.ArgumentParser, folder_by_default: str) -> None:
    add = parser.add_argument_group("the history of events").add_argument
    add("--history-dir", metavar="DIR", type=Path, help=f"its folder (default {folder_by_default})")
    add("--history-max-age", metavar="AGE", help="such as 12h or 30d (default 14d)")
    add("--history-max-size", metavar="SIZE", help="in bytes, such as 500Mi (default 1Gi)")


def settings(args: argparse.Namespace) -> HistorySettings:
    age_seconds, size_bytes = HistorySettings.max_age_seconds, HistorySettings.max_bytes
    try:
        if args.history_max_age is not None:
            age_seconds = parse_age(args.history_max_age)
        if age_seconds < 60:
            raise ValueError("must be at least 1m")
    except ValueError as error:
        raise BadInput("BadFlag", f"--history-max-age: {error}") from None
    try:
        if args.history_max_size is not None:
            size_bytes = round(parse_quantity(args.history_max_size))
        if size_bytes < _LEAST_BYTES:
            raise ValueError("must be at least 1Mi")
    except ValueError as error:
        raise BadInput("BadFlag", f"--history-max-size: {error}") from None
    return HistorySettings(args.history_dir, age_seconds, size_bytes)


def parse_age(text: str) -> float:
    """The seconds in a duration, which may also be whole days such as `14d`."""
    days = re.fullmatch(r"([0-9]{1,5})d", text)
    return int(days[1]) * 24 * 3600 if days else parse_duration(text)


def usual_folder() -> Path | None:
    """None for a user with no home."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        return Path(folder)
    try:
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "freshframe"
    except RuntimeError:
        return None
