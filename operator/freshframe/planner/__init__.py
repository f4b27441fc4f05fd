"""Plans one slot. A frozen problem goes in and a plan with reasons comes out; no clock, no I/O."""

from freshframe.planner.ages.prediction import Prediction, drift_age, error_age, predict
from freshframe.planner.problem import (
    Activity,
    Node,
    Option,
    Pace,
    Placed,
    Placement,
    Plan,
    PlanningError,
    Policy,
    Problem,
    Stream,
    Unplaced,
)
from freshframe.planner.solvers import POOLED_BOUND, SOLVERS, check_solver, solve
from freshframe.planner.virtual_queue import QueueRange, queue_range, step_queue

__all__ = [
    "POOLED_BOUND",
    "SOLVERS",
    "Activity",
    "Node",
    "Option",
    "Pace",
    "Placed",
    "Placement",
    "Plan",
    "PlanningError",
    "Policy",
    "Prediction",
    "Problem",
    "QueueRange",
    "Stream",
    "Unplaced",
    "check_solver",
    "drift_age",
    "error_age",
    "predict",
    "queue_range",
    "solve",
    "step_queue",
]
