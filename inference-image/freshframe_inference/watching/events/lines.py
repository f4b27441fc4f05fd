"""Which side of a line an object is on, and when it has crossed."""

import math

from freshframe_inference.imaging.geometry import Box
from freshframe_inference.protocol.events import Direction, Point
from freshframe_inference.watching.tunings import TUNED


def clear_of(line: tuple[Point, Point], box: Box, size: tuple[int, int]) -> Point | None:
    """The bottom centre of a box in pixels, unless that is too near the line to tell its side."""
    (left, top, right, bottom), (width, height) = box, size
    foot = ((left + right) / 2 / width, bottom / height)
    (x0, y0), (x1, y1) = line
    length = math.hypot((x1 - x0) * width, (y1 - y0) * height)
    distance = abs(_turn(*line, foot)) * width * height / length
    return foot if distance > TUNED.line_margin * min(bottom - top, height / 4) else None


def crossing(line: tuple[Point, Point], before: Point, after: Point) -> Direction | None:
    """None also for a step that goes round one of the line's ends."""
    between_ends = _turn(before, after, line[0]) * _turn(before, after, line[1]) <= 0
    if not between_ends or _turn(*line, before) * _turn(*line, after) >= 0:
        return None
    return Direction.FORWARD if _turn(*line, before) > 0 else Direction.BACKWARD


def _turn(start: Point, end: Point, point: Point) -> float:
    """Positive for a point to the left of a line that runs down the picture."""
    return (end[0] - start[0]) * (point[1] - start[1]) - (end[1] - start[1]) * (point[0] - start[0])
