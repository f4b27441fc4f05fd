"""Made-up objects in a frame of 1000x1000, at ten frames a second, for the real tracker."""

import numpy as np

from freshframe_inference.link.observation import Motion, Observation, Sign
from freshframe_inference.models import Selector
from freshframe_inference.protocol import FoundObject, Interest, Result, StreamConfig, Watch
from freshframe_inference.protocol.events import EventConfig
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.events.visits import Visits
from freshframe_inference.watching.tracker import Tracker

SIZE = (1000, 1000)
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


def at(x, y=500, label="person", name=None):
    """An object whose bottom centre is here."""
    return FoundObject(id=name, label=label, score=0.8, box=(x - 30, y - 100, x + 30, y))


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


class Stage:
    """The model looks at every frame, and finds exactly what is shown."""

    def __init__(self, config=None):
        self.frame, self.changes, self.counts, self.pictures = 0, [], [], {}
        self.tracker, self.visits = Tracker("t"), Visits(lambda name: self.pictures.get(name, 0))
        self.configure(config or stream())

    def configure(self, config):
        self.visits.configure(config)
        self._selector = Selector(config.interest, config.agreement)

    def show(self, *objects, seconds=0.1):
        found = [Detection(o.label, o.score, tuple(x / 1000 for x in o.box)) for o in objects]
        for _ in range(round(10 * seconds)):
            self.frame += 1
            look = Observation(self.frame, self.frame / 10, SIZE, SIZE, 1000)
            look.moving = np.ones((1, 1), np.uint8)
            look.motions = {track.key: Motion(0, 0, Sign.CHECKED) for track in self.tracker.tracks}
            self.tracker.follow(look)
            self.tracker.update(look, found, self._selector)
            scene = self.tracker.scene(look, self._selector, masks=False)
            self.changes += self.visits.update(scene, SIZE, look.captured_at)
            self.counts.append(self.visits.counts)

    def walk(self, start, end, *others, **where):
        for x in range(start, end, 10 if end > start else -10):
            self.show(at(x, **where), *others)

    def told(self, name=None):
        """Each event as its type, and its zone, line and direction."""
        return [
            " ".join(
                [kind, *(str(details[k]) for k in ("zone", "line", "direction") if k in details)]
            )
            for visit, kind, details in self.changes
            if name in (None, visit.id)
        ]
