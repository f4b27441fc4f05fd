"""Which detection is which tracked object."""

import math
from collections.abc import Mapping, Sequence

import cv2

from freshframe_inference.geometry import Box, area, centre, iou, share_inside
from freshframe_inference.worker.tracking.detections import Detection
from freshframe_inference.worker.tracking.track import Track

_REACH, _REACH_PER_SECOND, _MOST_REACH = 0.6, 0.7, 1.8
"""How far from where it was expected an object may turn up, in its own sizes."""
_COLOUR_LEVELS = 45.0
_SAME_OBJECT_IOU = 0.5
"""What a detection needs if it has another label, or is only faint."""
_LEAST_LIKENESS = -0.25


def match(
    followed: Mapping[Track, Box],
    strong: Sequence[Detection],
    faint: Sequence[Detection],
    aspect: float,
    now: float,
) -> tuple[dict[Track, Detection], list[Detection]]:
    """The pairs, the most alike first, and the strong detections that are left over."""
    pairs = sorted(
        (
            (likeness - 0.3 * (index >= len(strong)), index, track)
            for index, found in enumerate([*strong, *faint])
            for track, box in followed.items()
            if (likeness := _likeness(track, box, found, index < len(strong), aspect, now))
            > _LEAST_LIKENESS
        ),
        key=lambda pair: -pair[0],
    )
    left = dict(enumerate([*strong, *faint]))
    matched: dict[Track, Detection] = {}
    for _, index, track in pairs:
        if index in left and track not in matched:
            matched[track] = left.pop(index)
    return matched, [found for index, found in left.items() if index < len(strong)]


def _likeness(
    track: Track, followed: Box, found: Detection, strong: bool, aspect: float, now: float
) -> float:
    expected = (followed, track.coasted(now))
    overlap = max(iou(box, found.box) for box in expected)
    if found.cut:
        return overlap if share_inside(found.box, followed) > _SAME_OBJECT_IOU else -math.inf
    wary = not strong or found.label != track.label or (track.stationary and not track.travelled)
    if wary and overlap < _SAME_OBJECT_IOU - 0.15 * (found.label == track.label):
        return -math.inf
    x, y = centre(found.box)
    distance = min(math.hypot((x - cx) * aspect, y - cy) for cx, cy in map(centre, expected))
    distance /= math.sqrt(max(area(followed), 1e-9) * aspect)
    unseen = 0 if track.stationary else now - track.seen_at
    reach = min(_REACH + _REACH_PER_SECOND * unseen, _MOST_REACH)
    if distance > reach and not overlap:
        return -math.inf
    heights = (found.box[3] - found.box[1]) / max(followed[3] - followed[1], 1e-9)
    unlike = 0.0
    if track.colours is not None and found.colours is not None and not track.stationary:
        unlike = cv2.norm(track.colours, found.colours, cv2.NORM_L1) / found.colours.size
    return (
        overlap
        + 0.5 * (1 - distance / reach)
        + 0.3
        - unlike / _COLOUR_LEVELS
        - abs(math.log(heights))
        - 0.15 * (track.lost or not track.shown)
    )
