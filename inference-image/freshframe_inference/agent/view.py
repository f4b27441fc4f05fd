"""Checks the camera's view now and then, as the worker has asked."""

import math

from freshframe_inference.agent.frames import FrameSource
from freshframe_inference.process import clock
from freshframe_inference.protocol import State
from freshframe_inference.protocol.alerts import Trigger
from freshframe_inference.watching.view import CLEAR, SAMPLE_SIZE, ViewCheck

_SECONDS, _SECONDS_IN_DOUBT = 4.0, 1.0


class View:
    def __init__(self, camera: FrameSource) -> None:
        self._camera = camera
        self._checks: tuple[Trigger, ...] = ()
        self._check: ViewCheck | None = None
        self._checked_at = -math.inf

    def heed(self, checks: tuple[Trigger, ...]) -> None:
        """After a change, the scene is learned anew."""
        if checks != self._checks:
            self._checks, self._check = checks, ViewCheck() if checks else None

    def state(self) -> State | None:
        """Takes a look if one is due."""
        check, frame, now = self._check, self._camera.newest, clock.now()
        if not (check and frame and self._camera.state.ok):
            return None
        if now - self._checked_at > (_SECONDS_IN_DOUBT if check.is_in_doubt else _SECONDS):
            self._checked_at = now
            check.see(
                frame.luma(SAMPLE_SIZE), now, may_turn=Trigger.CAMERA_MOVED not in self._checks
            )
        return CLEAR if check.state and check.state.reason not in self._checks else check.state
