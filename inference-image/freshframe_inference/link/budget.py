"""A token bucket that may go into debt. Time is an argument."""

from freshframe_inference.protocol import FRAME_SAVING_SECONDS

_SLOWEST_FPS = 0.2


def saving_seconds_for(camera_fps: float | None) -> float:
    """Long enough that nothing is lost in the wait for the camera's next frame."""
    return max(FRAME_SAVING_SECONDS, 1 / max(camera_fps, _SLOWEST_FPS) if camera_fps else 0)


class Budget:
    """Holds the long-run use of something to `rate` a second.

    What a frame costs is known only afterwards, so its user spends first and then waits out the
    debt before taking the next frame. No frame ages while it waits.
    """

    def __init__(
        self, rate: float, now: float, saving_seconds: float = FRAME_SAVING_SECONDS
    ) -> None:
        self.saving_seconds = saving_seconds
        self.rate = rate
        self._balance = 0.0
        self._at = now

    def set_rate(self, rate: float, now: float) -> None:
        self._earn(now)
        self.rate = rate

    def spend(self, amount: float, now: float) -> None:
        self._earn(now)
        self._balance -= amount

    def wait_seconds(self, now: float, after_spending: float = 0) -> float:
        """How long until the debt is paid, were `after_spending` more to be spent now."""
        self._earn(now)
        return max(0.0, (after_spending - self._balance) / self.rate)

    def level(self, now: float) -> float:
        """How full it is: 1 at the most, and below 0 in debt."""
        self._earn(now)
        return self._balance / (self.rate * self.saving_seconds)

    def start_saving(self, seconds: float, now: float) -> None:
        """Save for so long from now on, and begin half full."""
        self._earn(now)
        self.saving_seconds = seconds
        self._balance = self.rate * seconds / 2

    def _earn(self, now: float) -> None:
        earned = self._balance + self.rate * (now - self._at)
        self._balance = min(earned, self.rate * self.saving_seconds)
        self._at = now
