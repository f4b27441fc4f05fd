"""Which detection is which tracked object."""

import math
from collections.abc import Container, Mapping, Sequence

import cv2

from freshframe_inference.imaging.geometry import (
    Box,
    area,
    centre,
    grown,
    hull,
    iou,
    share_inside,
    shared_area,
)
from freshframe_inference.watching.detections import Detection
from freshframe_inference.watching.track import Track

_REACH, _REACH_PER_SECOND, _MOST_REACH = 0.6, 0.7, 1.8
"""How far from where it was expected an object may turn up, in its own sizes."""
_COLOUR_LEVELS = 45.0
_SAME_OBJECT_IOU = 0.5
"""What a detection needs if it has another label, or is only faint."""
_SAME_PLACE_IOU, _OWN_COLOUR_LEVELS, _OWN_HEIGHT = 0.65, 25.0, 0.25
_NEAR_SIZES = 2.0
_PART_IOU = 0.3
_LEAST_LIKENESS = -0.75
_FAINT_HANDICAP = 0.3
_UNSEEN_HANDICAP = 0.15


def match(
    followed: Mapping[Track, Box],
    intact: Container[Track],
    strong: Sequence[Detection],
    faint: Sequence[Detection],
    aspect: float,
    now: float,
) -> tuple[dict[Track, Detection], list[Detection]]:
    """The pairs, the most alike first, and the strong detections that are left over.

    `intact` are the objects whose pixels are as they were.
    """
    found = [*strong, *faint]
    coasted = {track: track.coasted(now) for track in followed}
    # Most pairs are far apart, and are ruled out at a glance.
    near = {t: grown(hull(box, coasted[t]), _NEAR_SIZES) for t, box in followed.items()}
    likeness = {
        (track, index): value - _FAINT_HANDICAP * (index >= len(strong))
        for index, each in enumerate(found)
        for track, box in followed.items()
        if shared_area(near[track], each.box)
        if not (track.stationary and track in intact) or _is_view_of(each, box)
        if (
            value := _likeness(track, (box, coasted[track]), each, index < len(strong), aspect, now)
        )
        > _LEAST_LIKENESS
    }
    chosen: dict[Track, int] = {}
    left = set(range(len(found)))
    for track, index in sorted(likeness, key=lambda pair: -likeness[pair]):
        if index in left and track not in chosen:
            chosen[track] = index
            left.remove(index)
    # Taking the best pair first can leave a worse one than a swap would.
    owners = {index: track for track, index in chosen.items()}
    for (track, index), value in likeness.items():
        if track in chosen and (other := owners.get(index, track)) is not track:
            own = chosen[track]
            if (
                value + likeness.get((other, own), -math.inf)
                > likeness[track, own] + likeness[other, index]
            ):
                chosen[track], chosen[other], owners[index], owners[own] = index, own, track, other
    unmatched = [found[index] for index in sorted(left) if index < len(strong)]
    return {track: found[index] for track, index in chosen.items()}, unmatched


def _is_view_of(found: Detection, box: Box) -> bool:
    """Whether it is all, or a part, of what stands in this box."""
    return iou(found.box, box) > _SAME_PLACE_IOU or share_inside(found.box, box) > 0.85


def _likeness(
    track: Track,
    expected: tuple[Box, Box],
    found: Detection,
    strong: bool,
    aspect: float,
    now: float,
) -> float:
    """`expected` is where it was followed to, and where its pace would have taken it."""
    followed = expected[0]
    overlap = max(iou(box, found.box) for box in expected)
    part = found.label == track.label and overlap > _PART_IOU
    if found.cut:
        return (
            overlap - 0.3
            if part or (share_inside(found.box, followed) > 0.8 and found.label == track.label)
            else -math.inf
        )
    if track.stationary and part and _is_view_of(found, followed):
        return overlap + 0.2
    parked = track.is_parked(now)
    wary = not strong or found.label != track.label or parked
    if wary and overlap < _SAME_OBJECT_IOU - 0.15 * (found.label == track.label):
        return -math.inf
    x, y = centre(found.box)
    by_flow, by_pace = (math.hypot((x - cx) * aspect, y - cy) for cx, cy in map(centre, expected))
    distance = (min(by_flow, by_pace) + by_pace) / 2  # flow sticks to whatever passes in front
    distance /= math.sqrt(max(area(followed), 1e-9) * aspect)
    unseen = (0 if parked else 1) if track.stationary else now - track.clear_at
    reach = min(_REACH + _REACH_PER_SECOND * unseen, _MOST_REACH)
    if distance > reach and not overlap:
        return -math.inf
    heights = (found.box[3] - found.box[1]) / max(followed[3] - followed[1], 1e-9)
    unlike = 0.0
    if track.colours is not None and found.colours is not None:
        unlike = cv2.norm(track.colours, found.colours, cv2.NORM_L1) / found.colours.size
    if (
        parked
        and overlap < _SAME_PLACE_IOU
        and (unlike > _OWN_COLOUR_LEVELS or abs(math.log(heights)) > _OWN_HEIGHT)
    ):
        return -math.inf  # something else is passing in front of it
    return (
        0.6 * overlap
        + 0.5 * (1 - distance / reach)
        - unlike / _COLOUR_LEVELS
        - abs(math.log(heights))
        - _UNSEEN_HANDICAP * (track.lost or not track.shown)
    )
