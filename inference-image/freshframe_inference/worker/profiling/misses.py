"""Notices that a stream's classes miss what moves, and what the model calls it instead. Pure."""

import json
import math
from collections import Counter, deque
from collections.abc import Sequence

from freshframe_inference.imaging.geometry import Box, iou, share_inside
from freshframe_inference.imaging.pictures import Pixels, crop
from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Selector
from freshframe_inference.models.silence import PATIENCE_SECONDS, Changes
from freshframe_inference.protocol import State
from freshframe_inference.protocol.labels import INANIMATE
from freshframe_inference.watching.detections import Detection

_LEAST_SCORE, _MOVING_PART, _CARRIED_PART = 0.5, 0.2, 0.3
_SAME_PLACE_IOU, _PLACES_KEPT = 0.7, 16
_LEAST_SIGHTINGS, _SIGHTINGS_KEPT = 4, 60
_PROOF_SECONDS = 5


class Misses:
    """A sighting is a second in which something of one class was seen to move.

    That cars pass a stream of people is no mistake, and that phones do is. So a class that can move
    is held against a stream only while nothing wanted is found, and an inanimate one at any time.
    """

    def __init__(self, classes: Sequence[str], selector: Selector) -> None:
        self._classes, self._selector = classes, selector
        self._changes = Changes()
        self._places: deque[Box] = deque(maxlen=_PLACES_KEPT)
        self._sightings: deque[tuple[int, str]] = deque(maxlen=_SIGHTINGS_KEPT)
        self._wanted_seconds: set[int] = set()
        self._unwanted_seconds = 0
        """Those with a sighting, since anything wanted was found."""
        self._misnamed = False

    def observe(self, now: float, look: Observation, detections: Sequence[Detection]) -> None:
        """One look, with all that it found. With no `classes`, nothing can be missed."""
        if not self._classes:
            return
        second, moving = int(now), look.moving
        if look.unwatched:
            self._changes.see(now, look.picture)
            moving = self._changes.cells
        found = sorted(filter(self._counts, detections), key=self._rank, reverse=True)
        movers = [
            each
            for each in found
            if _moves(moving, each.box)
            and not self._is_carried(each, found)
            and self._is_new(each.box)
        ]
        if movers:
            label = movers[0].label
            if (second, label) not in self._sightings:
                self._unwanted_seconds += not self._sightings or self._sightings[-1][0] != second
                self._sightings.append((second, label))
                self._judge()
        if any(each.label in self._classes for each in found):
            self._unwanted_seconds = 0
            if len(self._wanted_seconds) < _PROOF_SECONDS:
                self._wanted_seconds.add(second)

    @property
    def state(self) -> State | None:
        """None while there is nothing to say."""
        if self._misnamed:
            return self._hint("ClassesMissed", "the stream misses most of what moves", self._odd())
        if (
            len(self._wanted_seconds) < _PROOF_SECONDS
            and self._unwanted_seconds >= PATIENCE_SECONDS
        ):
            labels = [label for _, label in self._sightings if label not in self._classes]
            return self._hint("NothingWantedYet", "only other things have moved lately", labels)
        return None

    def _counts(self, each: Detection) -> bool:
        threshold = self._selector.threshold(each.label)
        least = threshold if math.isfinite(threshold) else _LEAST_SCORE
        return each.score >= least and self._selector.place(each.box)[0]

    def _is_odd(self, label: str) -> bool:
        return label in INANIMATE and label not in self._classes

    def _is_carried(self, each: Detection, found: Sequence[Detection]) -> bool:
        """As a bag is, or the phone of someone who sits."""
        bearers = (other.box for other in found if not self._is_odd(other.label))
        return self._is_odd(each.label) and any(
            share_inside(each.box, box) > _CARRIED_PART for box in bearers
        )

    def _is_new(self, box: Box) -> bool:
        """Remembers the place. A screen, or a plant in the wind, moves and gets nowhere."""
        known = next((p for p in self._places if iou(p, box) > _SAME_PLACE_IOU), None)
        if known:
            self._places.remove(known)
        self._places.append(known or box)
        return known is None

    def _rank(self, each: Detection) -> tuple[bool, bool, float]:
        """A look gives one sighting, of its first mover in this order."""
        return each.label in self._classes, each.label not in INANIMATE, each.score

    def _odd(self) -> list[str]:
        return [label for _, label in self._sightings if self._is_odd(label)]

    def _judge(self) -> None:
        """It takes less to stay than to begin, so that the condition does not flap."""
        odd, part = len(self._odd()), 1 / 3 if self._misnamed else 1 / 2
        self._misnamed = odd >= _LEAST_SIGHTINGS and odd > part * len(self._sightings)

    def _hint(self, reason: str, finding: str, labels: Sequence[str]) -> State:
        """With no figures, and names in a fixed order, since each new message is a write."""
        counts = Counter(labels).most_common(3)
        names = sorted(label for label, count in counts if 3 * count >= counts[0][1])
        called = " or ".join(f'"{name}"' for name in names)
        wanted = self._classes[0] if len(self._classes) == 1 else "<one of your classes>"
        aliases = json.dumps(dict.fromkeys(names, wanted), ensure_ascii=False)
        message = (
            f"{finding}: the model says {called}, which is not in classes. If that is its name "
            f"for what you want, add this to the stream's spec: classAliases: {aliases}"
        )
        return State(ok=False, reason=reason, message=message)


def _moves(moving: Pixels | None, box: Box) -> bool:
    return moving is not None and bool(crop(moving, box).mean() >= _MOVING_PART)
