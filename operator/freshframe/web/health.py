"""One word for how a stream is doing, and the cause."""

from freshframe.resources import VideoStreamStatus
from freshframe.web.schema import Health, Phase

STALE_SECONDS = 10.0
"""A result is stale at this age, or at five times the planned AoPI if that is more."""

_STARTING_REASONS = {"Connecting", "Loading", "Starting", "Unassigned", "WaitingForAgent"}
_PHASE_WITHOUT = {
    "Scheduled": Phase.WAITING,
    "SourceConnected": Phase.CAMERA_DOWN,
    "Ready": Phase.FAILING,
}


def health(status: VideoStreamStatus, age_seconds: float | None) -> Health:
    unmet = [
        Health(
            phase=Phase.STARTING if condition.reason in _STARTING_REASONS else phase,
            reason=condition.reason,
            message=condition.message,
        )
        for kind, phase in _PHASE_WITHOUT.items()
        if (condition := status.condition(kind)) and condition.status == "False"
    ]
    if unmet:
        return min(unmet, key=lambda cause: cause.phase is Phase.STARTING)
    if age_seconds is None:
        return Health(phase=Phase.STARTING, message="there is no result yet")
    planned_seconds = (status.assignment and status.assignment.predicted_aopi_seconds) or 0
    if age_seconds > max(STALE_SECONDS, 5 * planned_seconds):
        return Health(phase=Phase.STALE, message="results have stopped coming")
    return Health(phase=Phase.LIVE)
