"""Made-up tracks in a frame of 1000x1000, at ten results a second."""

from freshframe_inference.watching.events.detector import Detector

from freshframe_inference.protocol import FoundObject, Interest, Result, StreamConfig, Watch
from freshframe_inference.protocol.events import EventConfig

ZONES = {"west": ((0, 0), (0.4, 0), (0.4, 1), (0, 1)), "east": ((0.4, 0), (1, 0), (1, 1), (0.4, 1))}
GATE = {"gate": ((0.5, 0.2), (0.5, 0.8))}


def stream(zones=None, sinks=(), **events):
    return StreamConfig(
        name="gate",
        models=(),
        resolutions=(160,),
        interest=Interest(zones=zones or {}),
        watch=Watch(),
        sinks=sinks,
        events=EventConfig(**{"lines": GATE, "pictures": False} | events),
    )


def at(name, x, y=500, label="person", still=False, zoned=False):
    """An object whose bottom centre is here."""
    zones = ("west" if x < 400 else "east",) if zoned else None
    box = (x - 30, y - 100, x + 30, y)
    return FoundObject(id=name, label=label, score=0.8, box=box, stationary=still, zones=zones)


def result(frame, objects):
    return Result(
        stream="gate",
        frame=frame,
        captured_at="2026-12-20T10:00:00.120Z",
        age_seconds=0,
        model="tiny",
        resolution=160,
        width=1000,
        height=1000,
        objects=tuple(objects),
    )


class Scene:
    """Like the tracker, it ends an object 3 s after it was last seen."""

    def __init__(self, config=None):
        self.frame, self.happenings, self.counts, self.pictures = 0, [], [], {}
        self.last_seen, self.faint = {}, {}
        self.detector = Detector(
            lambda: dict.fromkeys(self.last_seen) | self.faint, lambda i: self.pictures.get(i, 0)
        )
        self.detector.configure(config or stream())

    def show(self, *objects, seconds=0.1):
        for _ in range(round(10 * seconds)):
            self.frame += 1
            self.last_seen |= {found.id: (self.frame, found) for found in objects}
            left = [found for seen, found in self.last_seen.values() if self.frame - seen > 30]
            for found in left:
                del self.last_seen[found.id]
            made = self.detector.update(result(self.frame, objects), left, self.frame / 10)
            self.happenings += [(visit.id, c.type.value, c.details) for visit, c in made]
            self.counts.append(self.detector.counts)

    def walk(self, name, start, end, *others, **looks):
        for x in range(start, end, 10 if end > start else -10):
            self.show(at(name, x, **looks), *others)

    def told(self, name=None):
        """Each event as its type, and its zone, line and direction."""
        return [
            " ".join(
                [kind, *(str(details[k]) for k in ("zone", "line", "direction") if k in details)]
            )
            for each, kind, details in self.happenings
            if name in (None, each)
        ]
