from datetime import UTC, datetime, timedelta

from freshframe_inference.protocol import FoundObject
from freshframe_inference.protocol.events import Event

START = datetime(2026, 12, 20, 10, tzinfo=UTC)
HOSTILE = """<img src=x onerror="document.title='run'">'); DROP TABLE events; --/+/#%_\\"""


def event(sequence, kind="ObjectEntered", label="person", zones=None, at=None, of=None, **fields):
    """By default it happens `sequence` seconds after START, to an object of its own."""
    time = START + timedelta(seconds=sequence if at is None else at)
    series = fields.pop("series", "s")
    return Event(
        id=f"{series}-{sequence}",
        series=series,
        sequence=sequence,
        stream="gate",
        type=kind,
        time=time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        frame=sequence,
        object=FoundObject(
            id=f"o-{of or sequence}", label=label, score=0.9, box=(1, 2, 30, 40), zones=zones
        ),
        **fields,
    )


def sequences(events):
    return [each["sequence"] if isinstance(each, dict) else each.sequence for each in events]
