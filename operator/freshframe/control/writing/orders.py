"""The next step from the workers that a stream has to the one that its plan wants.

A move makes before it breaks: the new worker starts and warms up, the stream's address is led to
it, the old one sends the agent over, and only when the agent has arrived is the old one retired.
Each step follows from what can be seen now, so a controller that restarts midway carries on.
"""

from dataclasses import replace

from freshframe.control.runtime import Order, Worker
from freshframe.control.state import StreamState
from freshframe.control.writing.privacy import exposes, keeps_masks
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe_inference.protocol import Assignment


def order_for(state: StreamState) -> Order:
    stream, placement, setting = state.stream, state.placement, state.decision.setting
    order = Order(
        stream,
        placement.node if placement else None,
        setting,
        agent_node=state.admission.node,
        agent_cpu_millis=state.admission.cpu_millis,
    )
    exposing = [worker for worker in stream.workers if exposes(state, worker)]
    if state.held and not exposing:
        return replace(order, hold=True)
    if placement is None or state.held:
        return Order(stream, retire=stream.workers)
    target = state.target
    report = state.report_of(target)
    warm = report is not None and report.setting is not None

    def is_needed(worker: Worker) -> bool:
        if worker in exposing or worker is target:
            return worker not in exposing
        if report and report.agent_connected:
            return False
        if own := state.report_of(worker):
            return own.agent_connected or (own.setting is not None and not warm)
        # That it does not answer us is no proof that it has stopped serving.
        return worker.may_serve and not worker.fault

    return replace(
        order,
        target=target,
        warm=warm,
        starting=not warm and (report is None or report.models.reason in STARTING_REASONS),
        loading=not (report and report.models.ok),
        unfed=warm
        and not (state.report and (state.report.agent_connected or state.report.refusal)),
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
    if not keeps_masks(state, target, assignment):
        return None
    if report.setting:
        return assignment
    known = state.telemetry
    return assignment.model_copy(
        update={"prior": known.profile, "switched_off": known.switched_off}
    )


def worker_to_leave(state: StreamState, order: Order) -> Worker | None:
    """The worker that must now send its agent on."""
    return state.serving if order.serving and state.serving != order.serving else None
