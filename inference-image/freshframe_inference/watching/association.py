"""Which detection is which track: one cost, one gate, and the cheapest assignment."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
import lap
import numpy as np

from freshframe_inference.imaging.geometry import Box, centre, extended, hull, shared_area
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.kalman import BoxFilter
from freshframe_inference.watching.track import Hypothesis, Track
from freshframe_inference.watching.tunings import TUNED


class Match(NamedTuple):
    cost: float
    detection: Detection
    prior: BoxFilter
    """Under the hypothesis that explains the detection best."""
    box: Box
    """What the detection says of the whole object."""


def associate(
    hypotheses: Mapping[Track, Sequence[Hypothesis]], detections: Sequence[Detection]
) -> dict[Track, Match]:
    if not (hypotheses and detections):
        return {}
    matches = [_matches(track, expected, detections) for track, expected in hypotheses.items()]
    costs = np.array([[m.cost if m else 2 * TUNED.gate_cost for m in row] for row in matches])
    _, columns, _ = lap.lapjv(costs, extend_cost=True, cost_limit=TUNED.gate_cost)
    return {
        track: match
        for track, row, column in zip(hypotheses, matches, columns, strict=True)
        if column >= 0 and (match := row[column])
    }


def _matches(
    track: Track, hypotheses: Sequence[Hypothesis], detections: Sequence[Detection]
) -> list[Match | None]:
    """Most detections are far outside the gate, which is quicker to tell than their cost."""
    reaches = (prior.reach(TUNED.gate_cost - cost) for prior, cost in hypotheses)
    left, top, right, bottom = functools.reduce(hull, reaches)
    return [
        _match(track, hypotheses, each)
        if (left < x < right and top < y < bottom) or any(each.open_sides + track.open_sides)
        else None
        for each in detections
        for x, y in [centre(each.box)]
    ]


def _match(track: Track, hypotheses: Sequence[Hypothesis], found: Detection) -> Match | None:
    if track.is_passed_by(found):
        return None
    unlike = TUNED.mismatch_cost * ((found.label != track.label) + found.cut)
    unlike += TUNED.tentative_cost * (not (track.state.is_announced or track.state.is_shown))
    best = None
    for prior, prior_cost in hypotheses:
        box = found.box
        if found.cut and not shared_area(box, prior.box):
            continue
        if any(found.open_sides) or any(track.open_sides):  # a side that is unseen may be anywhere
            box = extended(box, found.open_sides, prior.box)
            prior = prior.placed(extended(prior.box, track.open_sides, box))
        cost = unlike + prior_cost + prior.cost(box)
        if cost < (best.cost if best else TUNED.gate_cost):
            best = Match(cost, found, prior, box)
    if best and track.appearance is not None and found.appearance is not None and not found.cut:
        levels = cv2.norm(track.appearance, found.appearance, cv2.NORM_L1) / found.appearance.size
        best = best._replace(cost=best.cost + levels / TUNED.colour_levels)
    return best
