"""The looks that wait for inference, under each queue policy."""

import asyncio
from collections import Counter, deque

from freshframe_inference.link.observation import Observation
from freshframe_inference.models import Abort
from freshframe_inference.protocol import Policy

FCFS_QUEUE_FRAMES = 8
_DISPLACED = {
    Policy.FCFS: "QueueFull",
    Policy.LCFSP: "Preempted",
    Policy.ON_DEMAND: "Superseded",
}


class Inbox:
    def __init__(self, drops: Counter[str]) -> None:
        self.policy = Policy.ON_DEMAND
        self._drops = drops
        self._frames: deque[Observation] = deque()
        self._filled = asyncio.Event()
        self._running: Abort | None = None

    def __len__(self) -> int:
        return len(self._frames)

    def clear(self) -> None:
        self._frames.clear()
        self._filled.clear()

    def put(self, frame: Observation) -> None:
        room = FCFS_QUEUE_FRAMES if self.policy is Policy.FCFS else 1
        while len(self._frames) >= room:
            self._frames.popleft()
            self._drops[_DISPLACED[self.policy]] += 1
        self._frames.append(frame)
        self._filled.set()
        if self._running:
            self._running.abort()

    async def filled(self) -> None:
        await self._filled.wait()

    def take(self) -> tuple[Observation, Abort | None]:
        """The next frame. Under LCFSP, also the handle by which the next arrival stops its run."""
        frame = self._frames.popleft()
        if not self._frames:
            self._filled.clear()
        self._running = Abort() if self.policy is Policy.LCFSP else None
        return frame, self._running
