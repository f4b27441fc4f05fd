"""Plans one slot. A frozen problem goes in and a plan with reasons comes out; no clock, no I/O."""

from freshframe.planner.problem import (
    Node,
    Option,
    Placed,
    Placement,
    Plan,
    PlanningError,
    Policy,
    Problem,
    Stream,
    Unplaced,
)

__all__ = [
    "Node",
    "Option",
    "Placed",
    "Placement",
    "Plan",
    "PlanningError",
    "Policy",
    "Problem",
    "Stream",
    "Unplaced",
]
