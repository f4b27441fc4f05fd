from freshframe_inference.protocol import FoundObject, Interest, Result, SinkConfig, StreamConfig
from freshframe_inference.protocol.events import Event, EventType

SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def stream(url, *more_sinks, zones=(), classes=(), **fields):
    sink = SinkConfig(name="out", kind="MQTT" if "mqtt" in url else "Webhook", url=url, **fields)
    interest = Interest(zones=dict.fromkeys(zones, SQUARE), classes=classes)
    return StreamConfig(
        name="gate", models=(), resolutions=(160,), interest=interest, sinks=(sink, *more_sinks)
    )


def result(frame, *objects):
    """Each object is a label, or a tuple of a label and its zones."""
    described = [(each,) if isinstance(each, str) else each for each in objects]
    return Result(
        stream="gate",
        frame=frame,
        captured_at="2026-12-20T10:00:00.120Z",
        age_seconds=0.03,
        model="tiny",
        resolution=160,
        width=640,
        height=360,
        objects=tuple(
            FoundObject(label=label, score=0.9, box=(frame, 2, 30, 40), zones=zones or None)
            for label, *zones in described
        ),
    )


def event(sequence, kind=EventType.OBJECT_ENTERED):
    return Event(
        id=f"boot-e{sequence}",
        series="boot",
        sequence=sequence,
        stream="gate",
        type=kind,
        time="2026-12-20T10:00:00.120Z",
        frame=sequence,
        object=FoundObject(id="boot-1", label="person", score=0.9, box=(1, 2, 30, 40)),
    )


def write_secret(folder, **keys):
    (folder / "login").mkdir(exist_ok=True)
    for key, value in keys.items():
        (folder / "login" / "next").write_text(value)
        (folder / "login" / "next").replace(folder / "login" / key)
