"""Arithmetic on single boxes. For a scene's few objects it is quicker than arrays are."""

from typing import NamedTuple

Box = tuple[float, float, float, float]
"""Left, top, right and bottom, in fractions of the upright frame."""
Sides = tuple[bool, bool, bool, bool]
"""Left, top, right and bottom."""
Shift = tuple[float, float]
NO_SIDES: Sides = (False, False, False, False)
WHOLE: Box = (0.0, 0.0, 1.0, 1.0)


class Region(NamedTuple):
    """A part of a frame that the model is to see."""

    box: Box
    wanted: float
    """The resolution that what is in it needs. The plan may allow less."""


def area(box: Box) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def centre(box: Box) -> Shift:
    return (box[0] + box[2]) / 2, (box[1] + box[3]) / 2


# These run hundreds of times a frame, where `min` and `max` cost thrice what a comparison does.
def shared_area(one: Box, other: Box) -> float:
    left, top, right, bottom = one
    if left >= other[2] or right <= other[0] or top >= other[3] or bottom <= other[1]:
        return 0.0
    width = (right if right < other[2] else other[2]) - (left if left > other[0] else other[0])
    height = (bottom if bottom < other[3] else other[3]) - (top if top > other[1] else other[1])
    return width * height


def iou(one: Box, other: Box) -> float:
    shared = shared_area(one, other)
    return shared and shared / (area(one) + area(other) - shared)


def share_inside(box: Box, other: Box) -> float:
    """The part of `box` that lies in `other`."""
    shared = shared_area(box, other)
    return shared and shared / area(box)


def extended(box: Box, sides: Sides, other: Box) -> Box:
    """Reaching at least as far as the other box on these sides."""
    left, top, right, bottom = (
        far if side else own for own, far, side in zip(box, hull(box, other), sides, strict=True)
    )
    return left, top, right, bottom


def hull(one: Box, other: Box) -> Box:
    return (
        min(one[0], other[0]),
        min(one[1], other[1]),
        max(one[2], other[2]),
        max(one[3], other[3]),
    )


def moved(box: Box, dx: float, dy: float) -> Box:
    return box[0] + dx, box[1] + dy, box[2] + dx, box[3] + dy


def grown(box: Box, part: float) -> Box:
    """With a margin on each side of this part of its own width and height."""
    dx, dy = part * (box[2] - box[0]), part * (box[3] - box[1])
    return box[0] - dx, box[1] - dy, box[2] + dx, box[3] + dy


def clipped(box: Box) -> Box:
    if box[0] >= 0 and box[1] >= 0 and box[2] <= 1 and box[3] <= 1:
        return box
    left, top, right, bottom = (min(max(edge, 0.0), 1.0) for edge in box)
    return left, top, right, bottom


def nudged_inside(box: Box) -> Box:
    """Moved into the frame by the shortest way, and cut to it if it is larger."""
    dx, dy = max(-box[0], 0) - max(box[2] - 1, 0), max(-box[1], 0) - max(box[3] - 1, 0)
    return clipped(moved(box, dx, dy))


def in_pixels(box: Box, size: tuple[int, int]) -> tuple[int, int, int, int]:
    width, height = size
    return (
        round(box[0] * width),
        round(box[1] * height),
        round(box[2] * width),
        round(box[3] * height),
    )
