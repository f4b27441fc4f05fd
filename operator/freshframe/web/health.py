"""One word for how a stream is doing, and the cause."""

from freshframe.resources import VideoStreamStatus
from freshframe.resources.stream_status import STARTING_REASONS
from freshframe.web.schema import Health, Phase


def health(status: VideoStreamStatus, had_result: bool) -> Health:
    """`Ready` names the cause. The other conditions tell of which kind it is."""
    ready = status.condition("Ready")
    if ready is None:
        return Health(phase=Phase.STARTING)
    if ready.reason == "Suspended":
        return Health(phase=Phase.SUSPENDED, reason=ready.reason, message=ready.message)
    if ready.status == "True":
        if (view := status.condition("ViewClear")) and view.status == "False":
            return Health(phase=Phase.BLIND, reason=view.reason, message=view.message)
        return Health(phase=Phase.LIVE)
    same_cause = {c.type for c in status.conditions if c.reason == ready.reason}
    agent_is_due = ready.reason == "AgentNotConnected" and not had_result
    if ready.reason in STARTING_REASONS or agent_is_due:
        phase = Phase.STARTING
    elif "Scheduled" in same_cause:
        phase = Phase.WAITING
    elif "SourceConnected" in same_cause:
        phase = Phase.CAMERA_DOWN
    else:
        phase = Phase.STALE if ready.reason == "Stale" else Phase.FAILING
    return Health(phase=phase, reason=ready.reason, message=ready.message)
