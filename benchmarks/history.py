"""What a page of the timeline costs as the history grows, and whether retention holds its size.

    python -m benchmarks.history [--events 1000000]

Both histories are written by the product's own code, from one seeded site of 20 cameras. Pages of
50 are read from the two by turns, so that noise falls on both alike.
"""

import argparse
import contextlib
import itertools
import random
import statistics
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from freshframe.history import HistorySettings, queries, retention, writes
from freshframe.history.database import Database
from freshframe.history.values import Filter, Mark, StoredPicture
from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import Event

FEW = 10_000
START_SECONDS = 1_797_760_800
BATCH = 100
VISIT = ("ObjectEntered", "ZoneEntered", "LineCrossed", "ZoneLeft", "ObjectLeft")
FILTERS = {
    "everything": Filter(),
    "one stream": Filter(streams=("default/camera-7",)),
    "one class": Filter(classes=("car",)),
    "one zone": Filter(zones=("drive",)),
    "all three": Filter(streams=("default/camera-7",), classes=("person",), zones=("drive",)),
    "a pair that never occurs": Filter(classes=("car",), zones=("porch",)),
    "an early hour": Filter(
        since_ms=1000 * START_SECONDS, until_ms=1000 * (START_SECONDS + 3600), classes=("car",)
    ),
}


def batches() -> Iterator[tuple[str, list[Event]]]:
    """An event a second, in visits of five."""
    rng, numbers = random.Random(0), itertools.count()
    for batch in itertools.count():
        name, events = f"camera-{batch % 20}", []
        while len(events) < BATCH:
            label = rng.choice(("person", "person", "car", "dog"))
            zone = rng.choice(("drive", "street") if label == "car" else ("drive", "porch"))
            visitor = f"{name}-{batch}-{len(events)}"
            found = FoundObject(id=visitor, label=label, score=0.8, box=(1, 2, 3, 4), zones=(zone,))
            for kind, number in zip(VISIT, numbers, strict=False):
                events.append(
                    Event(
                        id=f"5f0c2a9e-{number}",
                        series="5f0c2a9e",
                        sequence=number,
                        stream=name,
                        type=kind,
                        time=datetime.fromtimestamp(START_SECONDS + number, UTC).isoformat(),
                        frame=number,
                        object=found,
                        zone=zone if kind.startswith("Zone") else None,
                        line="gate" if kind == "LineCrossed" else None,
                    )
                )
        yield f"default/{name}", events


def fill(database: Database, source: Iterator[tuple[str, list[Event]]], count: int) -> None:
    for stream, events in itertools.islice(source, count // BATCH):
        with database.transaction(writes=True) as db:
            writes.add(db, stream, events, [], time.time())


def page_seconds(database: Database, wanted: Filter, before: Mark | None) -> float:
    started = time.thread_time()
    with database.transaction() as db:
        queries.page(db, wanted, before, 50)
    return time.thread_time() - started


def compare_pages(few: Database, many: Database, count: int) -> None:
    print(f"{'CPU for a page':36}{FEW:>10,}{count:>12,}  ratio")
    for (name, wanted), halfway in itertools.product(FILTERS.items(), (False, True)):
        marks = [
            Mark(1000 * (START_SECONDS + n // 2), 0) if halfway else None for n in (FEW, count)
        ]
        pairs = [
            (page_seconds(few, wanted, marks[0]), page_seconds(many, wanted, marks[1]))
            for _ in range(41)
        ]
        small, large = (1000 * statistics.median(column) for column in zip(*pairs, strict=True))
        title = name + (", halfway" if halfway else "")
        print(f"{title:36}{small:7.2f} ms{large:9.2f} ms{large / small:7.2f}")


def hold_size(database: Database, source: Iterator[tuple[str, list[Event]]]) -> None:
    """With the present size as the limit, adds half as much again, most of it pictures."""
    with database.transaction() as db:
        settings = HistorySettings(max_bytes=queries.size_bytes(db))
    jpeg, added, most_bytes = bytes(20_000), 0, 0
    while added < settings.max_bytes / 2:
        stream, events = next(source)
        pictures = [StoredPicture(str(event.object.id), 1, jpeg) for event in events[:: len(VISIT)]]
        added += len(jpeg) * len(pictures)
        with database.transaction(writes=True) as db:
            writes.add(db, stream, events, pictures, time.time())
        more = True
        while more:
            with database.transaction(writes=True) as db:
                more = retention.prune(db, settings)
        on_disk = sum(file.stat().st_size for file in database.path.parent.iterdir())
        most_bytes = max(most_bytes, on_disk)
    limit, most = settings.max_bytes / 2**20, most_bytes / 2**20
    print(f"Under a limit of {limit:.1f} MiB, the folder took at most {most:.1f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    count = parser.parse_args().events
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Database(Path(folder, "few"))) as few,
        contextlib.closing(Database(Path(folder, "many"))) as many,
    ):
        fill(few, batches(), FEW)
        fill(many, source := batches(), count)
        compare_pages(few, many, count)
        hold_size(many, source)


if __name__ == "__main__":
    main()
