"""What it costs to sum 100 cameras' counts by day, as they grow from a month to a year.

    python -m benchmarks.counts

Each camera has one line that is crossed both ways in every quarter of an hour.
"""

import contextlib
import os
import statistics
import subprocess
import time
from dataclasses import replace
from sqlite3 import Connection
from zoneinfo import ZoneInfo

from freshframe.history import counts, queries
from freshframe.history.database import Database
from freshframe.history.values import Filter, milliseconds
from testbed.needs import FRESHFRAME

CAMERAS, FIRST_DAY, ZONE = 100, 20_000, ZoneInfo("Europe/Berlin")


def fill(db: Connection, days: int) -> None:
    db.executemany(
        "INSERT INTO counters VALUES (NULL, ?, 'door', ?, 'person', '[]')",
        [(f"default/camera-{n}", way) for n in range(CAMERAS) for way in ("Forward", "Backward")],
    )
    db.execute(
        """WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
        INSERT INTO counts SELECT id, ? + i, 5 * i FROM n CROSS JOIN counters""",
        (96 * days, 96 * FIRST_DAY),
    )


def seconds_to_sum(db: Connection, first_day: int) -> float:
    wanted, began = Filter(since_ms=86_400_000 * (FIRST_DAY + first_day)), time.process_time()
    while later := counts.page(db, wanted, counts.Period.DAY, ZONE).later:
        wanted = replace(wanted, since_ms=milliseconds(later))
    return time.process_time() - began


def command_seconds(file: Database) -> float:
    """The CPU of all of `freshframe counts`, from its start to its last row of CSV."""
    flags = f"--history-dir={file.path.parent}", f"--time-zone={ZONE.key}", "--by=day", "-o=csv"
    before = os.times()
    subprocess.run([*FRESHFRAME, "counts", *flags], check=True, stdout=subprocess.DEVNULL)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(contextlib.closing(Database(None))) for _ in range(2)]
        for file, days in zip(files, (30, 365), strict=True):
            with file.transaction(writes=True) as db:
                fill(db, days)
        month, year = (stack.enter_context(file.transaction()) for file in files)
        cases = {"a month, of a month stored": (month, 0), "a month, of a year stored": (year, 335)}
        cases["the year"] = year, 0
        rounds = [[seconds_to_sum(*case) for case in cases.values()] for _ in range(5)]
        medians = list(map(statistics.median, zip(*rounds, strict=True)))
        for name, seconds in zip(cases, medians, strict=True):
            print(f"{name}: {1000 * seconds:.0f} ms of CPU, {seconds / medians[0]:.1f} times")
        pairs = [list(map(command_seconds, files)) for _ in range(5)]
        short, long = map(statistics.median, zip(*pairs, strict=True))
        print(f"the command: {short:.2f} s for the month, {long / short:.1f} times for the year")
        print(f"{queries.size_bytes(year) / (2 * CAMERAS * 96 * 365):.0f} bytes a row")


if __name__ == "__main__":
    main()
