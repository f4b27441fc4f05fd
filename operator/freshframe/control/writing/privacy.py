"""A stream that cannot be masked as its spec says is stopped, and not served bare."""

from freshframe.control.runtime import Worker
from freshframe.control.state import StreamState
from freshframe_inference.protocol import Assignment, State

CANNOT_MASK = State(
    ok=False,
    reason="CannotMask",
    message="its worker is of a release that has no privacy masks; use a newer image",
)


def cannot_mask(state: StreamState, worker: Worker | None) -> bool:
    """An older worker would take an assignment and ignore its masks, so it is given none."""
    report = state.report_of(worker)
    return bool(state.resource.spec.privacy_masks and report and report.masks is None)


def keeps_masks(state: StreamState, worker: Worker, assignment: Assignment) -> bool:
    """It may be from before an edit, if planning has failed since."""
    is_current = set(state.resource.spec.masks) <= set(assignment.stream.masks)
    return is_current and not cannot_mask(state, worker)


def exposes(state: StreamState, worker: Worker) -> bool:
    """Whether it serves without a mask that the spec has, and is not about to be told of it."""
    spec, report = state.resource.spec, state.report_of(worker)
    if not (spec.privacy_masks and report and (report.setting or report.assignment_digest)):
        return False
    if worker is state.target and (due := state.decision.assignment):
        return not keeps_masks(state, worker, due)
    return not set(spec.masks) <= set(report.masks or ())
