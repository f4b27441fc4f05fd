"""One slot's problem and plan, the same as arrays, and the limits that every solver keeps."""

from freshframe.planner.problem.values import (
    MAX_NODES,
    MAX_OPTIONS,
    MAX_STREAMS,
    Activity,
    Node,
    Option,
    Pace,
    Placed,
    Placement,
    Plan,
    PlanningError,
    Problem,
    Stream,
    Unplaced,
)
from freshframe_inference.protocol import Policy

__all__ = [
    "MAX_NODES",
    "MAX_OPTIONS",
    "MAX_STREAMS",
    "Activity",
    "Node",
    "Option",
    "Pace",
    "Placed",
    "Placement",
    "Plan",
    "PlanningError",
    "Policy",
    "Problem",
    "Stream",
    "Unplaced",
]
