"""An edit reaches the worker that serves, even while its replacement is slow to come."""

from freshframe.control.runtime import Worker
from freshframe.control.state import StreamState
from freshframe.control.writing.privacy import keeps_masks
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe_inference.protocol import Assignment

_USUAL_START_SECONDS = 15.0
_SHARES = {"cpu_millis", "cpu_limit_millis", "device_millis", "threads", "bandwidth_bps"}


def edit_due(state: StreamState) -> tuple[Worker, Assignment] | None:
    """What a worker that is to be replaced must be told meanwhile, unless it knows."""
    serving, target, assignment = state.serving, state.target, state.decision.assignment
    if serving is None or serving is target or not (serving.url and assignment and state.placement):
        return None
    contact, resources = state.contact(serving), state.stream.resources
    if not (contact.report and (own := contact.report.setting) and contact.heard_at):
        return None
    if not keeps_masks(state, serving, assignment):
        return None
    if target:
        is_slow = contact.heard_at - state.contact(target).first_seen_at > _USUAL_START_SECONDS
    else:
        is_slow = bool(resources and not resources.ok and resources.reason not in STARTING_REASONS)
    # A worker is on a device for all its life, or never.
    if not is_slow or bool(own.device_millis) != bool(assignment.setting.device_millis):
        return None
    if serving.node != state.placement.node:  # the plan's shares are of another node
        setting = assignment.setting.model_copy(update=own.model_dump(include=_SHARES))
        assignment = assignment.model_copy(update={"setting": setting})
    return None if assignment.digest == contact.edit_digest else (serving, assignment)
