"""Fuzz the use of a history whose file has been damaged. Needs atheris.

PYTHONPATH=. python hack/fuzz/damaged_history.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import asyncio
import contextlib
import logging
import sys
import tempfile
from datetime import UTC
from pathlib import Path

import atheris
from edits import FLAGS

with atheris.instrument_imports(include=["freshframe.history"]):
    from freshframe.history import History, HistorySettings, alerts, counts, queries
    from freshframe.history.database import FILE_NAME
    from freshframe.history.values import Filter, StoredPicture
    from freshframe_inference.protocol import Fault
    from freshframe_inference.protocol.alerts import AlertPage
    from tests.alerts.samples import alert
    from tests.history.samples import START, event

GATE = "default/gate"
PAGE_BYTES = 4096
READS = (
    lambda db: queries.page(db, Filter(), None, 50),
    lambda db: queries.stored_after(db, Filter(zones=("z",)), 0),
    lambda db: queries.choices(db, Filter()),
    lambda db: counts.page(db, Filter(), counts.Period.DAY, UTC),
    lambda db: counts.totals(db, Filter()),
    lambda db: alerts.page(db, Filter(classes=("person",)), (), None, 50),
)


def opened(folder: str) -> History:
    return History(HistorySettings(Path(folder)), START.timestamp)


def crossing(number: int):
    return event(number, "LineCrossed", zones=("z",), line="a", direction="Forward")


async def sound_file() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        async with opened(folder) as history:
            await history.add(GATE, [*map(crossing, range(1, 30))], [StoredPicture("o-1", 1, b"j")])
            await history.add_alerts(GATE, AlertPage(alerts=(alert(1),)))
            await history.add_evidence("a1", "clip", b"clip")
        return Path(folder, FILE_NAME).read_bytes()


SOUND = asyncio.run(sound_file())
IN_USE = [at for at, byte in enumerate(SOUND) if byte or any(SOUND[max(at - 2, 0) : at + 3])]


def damaged(data: bytes) -> bytes:
    """Changes are parted by 0xFF. Each says where, and what comes; with nothing, a page is lost."""
    file = bytearray(SOUND)
    for change in data.split(b"\xff")[:4]:
        at = IN_USE[int.from_bytes(change[:2]) % len(IN_USE)]
        at, new = (at, change[2:]) if change[2:] else (at - at % PAGE_BYTES, bytes(PAGE_BYTES))
        file[at : at + len(new)] = new
    return bytes(file)


async def use(folder: str) -> None:
    """Reads give an answer or a fault, and after the daily check new events are stored."""
    async with opened(folder) as history:
        for read in READS:
            with contextlib.suppress(Fault):
                await history.read(read)
        await history.check()
        try:
            await history.close_abandoned()
            await history.add(GATE, [crossing(30)], [])
            await history.add_alerts(GATE, AlertPage(alerts=(alert(2),)))
        except Fault as fault:  # the header can name a later version of ours, or of SQLite's
            assert fault.state.reason == "HistoryTooNew" or "readonly" in str(fault), fault


def check(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, FILE_NAME).write_bytes(damaged(data))
        asyncio.run(use(folder))


if __name__ == "__main__":
    logging.disable()
    atheris.Setup([*sys.argv, *FLAGS], check)
    atheris.Fuzz()
