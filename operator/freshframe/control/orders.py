"""The next step from the workers that a stream has to the one that its plan wants.

A move makes before it breaks: the new worker starts and warms up, the stream's address is led to
it, the old one sends the agent over, and only when the agent has arrived is the old one retired.
Each step follows from what can be seen now, so a controller that restarts midway carries on.
"""

from freshframe.control.estimate import setting_of
from freshframe.control.runtime import Order, Worker
from freshframe.control.state import StreamState
from freshframe_inference.protocol import Assignment


def order_for(state: StreamState, others_answer: bool) -> Order:
    """`others_answer` tells a worker that hangs from a controller that is cut off from all."""
    stream, target = state.stream, state.target
    placement, assignment = state.placement, state.decision.assignment
    if placement is None:
        return Order(stream, retire=stream.workers)
    report = state.report_of(target)
    warm = report is not None and report.setting is not None

    def is_needed(worker: Worker) -> bool:
        if worker == target:
            return not (others_answer and state.contact(worker).hung)
        if report and report.agent_connected:
            return False
        own = state.report_of(worker)
        return own.agent_connected if own else worker.current and not warm

    return Order(
        stream,
        placement.node,
        assignment.setting if assignment else setting_of(placement),
        target=target,
        warm=warm,
        serving=target if warm else None,
        retire=tuple(worker for worker in stream.workers if not is_needed(worker)),
    )


def assignment_due(state: StreamState) -> Assignment | None:
    """What the planned worker must be told, unless it knows."""
    target, assignment = state.target, state.decision.assignment
    if not (target and target.url and assignment and (report := state.report_of(target))):
        return None
    if state.contact(target).assignment_digest == state.decision.assignment_digest:
        return None
    return (
        assignment
        if report.setting
        else assignment.model_copy(update={"prior": state.telemetry.profile})
    )


def worker_to_leave(state: StreamState, order: Order) -> Worker | None:
    """The worker that must now send its agent on."""
    return state.serving if order.serving and state.serving != order.serving else None
