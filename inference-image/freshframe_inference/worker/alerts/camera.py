"""What a worker knows of its camera, as the triggers of alerts."""

from freshframe_inference.protocol import State
from freshframe_inference.protocol.alerts import VIEW_CHECKS, Trigger
from freshframe_inference.worker.upstream import Upstream

DOWN_SECONDS = 10.0
"""A camera that comes back sooner is no news."""
NO_AGENT_SECONDS, NO_FIRST_AGENT_SECONDS = 20.0, 120.0
"""The same for an agent. A new worker may be waiting while another still serves."""
_FINE = State(ok=True, reason="Fine")


class CameraTriggers:
    def __init__(self, upstream: Upstream) -> None:
        self._upstream = upstream
        self._down_since: float | None = None

    def states(self, now: float) -> dict[Trigger, State]:
        """Those that are not known, or not yet certain, are left out."""
        upstream = self._upstream
        source = upstream.source if upstream.connected else None
        if source and source.ok:
            self._down_since = None
            return {Trigger.CAMERA_DOWN: _FINE} | self._of_view()
        self._down_since = now if self._down_since is None else self._down_since
        if source:
            patience, message = DOWN_SECONDS, f"the camera is down ({source.reason})"
        else:
            patience = NO_AGENT_SECONDS if upstream.source else NO_FIRST_AGENT_SECONDS
            message = "the camera is down (its agent cannot be heard)"
        if now - self._down_since < patience:
            return {}
        return {Trigger.CAMERA_DOWN: State(ok=False, reason="CameraDown", message=message)}

    def _of_view(self) -> dict[Trigger, State]:
        if not (view := self._upstream.view):
            return {}
        return {t: view for t in VIEW_CHECKS if view.ok or view.reason == t}
