"""The planner's pace for a stream that watches, as its worker is told of it."""

import math
from typing import TypeVar

from freshframe import planner
from freshframe.control.planning.estimate import Method
from freshframe_inference.protocol import LEAST_REST_SECONDS, Pace, Setting

_Amount = TypeVar("_Amount", int, float)

_SAME_FRAMES, _SAME_IDLE_TIME = 0.03, 0.2
"""Smaller changes are noise, and each would send the worker its whole assignment again."""


def pace_of(
    placed: planner.Placed, stream: planner.Stream, method: Method, earlier: Setting | None
) -> Pace | None:
    """The solver `static` stands for a setting made by hand, so it is lent nothing."""
    if not (planned := placed.pace):
        return None
    if method.solver == "static":
        return _following(1 / method.static_fps) if method.static_fps else None
    held = (earlier and earlier.pace) or Pace()
    frame_seconds = min(round(planned.frame_seconds, 3), 10)
    borrowed_millis = int(1000 * planned.borrowed_compute)
    return _following(_steadied(frame_seconds, held.frame_seconds, _SAME_FRAMES)).model_copy(
        update={
            "borrowed_millis": _steadied(borrowed_millis, held.borrowed_millis, _SAME_IDLE_TIME),
            "audit_millis": round(1000 * planned.audit_compute),
            "search_resolution": max(option.resolution for option in stream.options),
        }
    )


def _following(frame_seconds: float) -> Pace:
    return Pace(frame_seconds=frame_seconds, rest_seconds=max(frame_seconds, LEAST_REST_SECONDS))


def _steadied(new: _Amount, held: _Amount, tolerance: float) -> _Amount:
    return held if math.isclose(new, held, rel_tol=tolerance) else new
