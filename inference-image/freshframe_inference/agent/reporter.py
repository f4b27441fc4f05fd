"""Watches the camera, and reports to the worker within the bandwidth.

It works in the event loop, since handing a frame to another thread costs as much as watching it.
"""

import asyncio
import math
from collections.abc import Callable

from freshframe_inference.agent.best_pictures import BestPictures
from freshframe_inference.agent.connection import Connection
from freshframe_inference.agent.frames import Frames, FrameSource, encode, upload_of
from freshframe_inference.camera import Frame
from freshframe_inference.link import messages
from freshframe_inference.link.budget import Budget
from freshframe_inference.process import clock
from freshframe_inference.protocol import WATCH_SAVING_SECONDS
from freshframe_inference.watching.scheduler import Allowance
from freshframe_inference.watching.tunings import TUNED
from freshframe_inference.watching.watcher import Watcher

_ROUTINE_LEVEL, _PICTURE_LEVEL = 0.2, 0.4
"""How full the bandwidth's bucket must be, so that something is kept for what matters more."""
_PICTURE_SECONDS = 0.2
_NEARLY_EVERY_FRAME = 1.1
_SLOW_LINK_PART = 0.6
"""What looks may take of a link that is slower than the share."""
_PROBE_BITS_PER_PIXEL, _LONGEST_PROBE_SECONDS, _PROBE_PAUSE_SECONDS = 1.2, 1.5, 60.0


class Reporter:
    """`connection` gives the link in use, if there is one."""

    def __init__(self, frames: Frames, connection: Callable[[], Connection | None]) -> None:
        self.watcher = Watcher()
        self._frames, self._connection = frames, connection
        self._pictures = BestPictures()
        self.bits = Budget(rate=1, now=clock.now())
        self._reporting_to: tuple[Connection, int] | None = None
        self._next_frame_at = self._next_picture_at = 0.0
        self._next_probe_at = self._link_free_at = 0.0

    async def run(self, camera: FrameSource) -> None:
        """Returns when a worker wants whole frames."""
        loop = asyncio.get_running_loop()
        ended: asyncio.Future[None] = loop.create_future()

        def step() -> None:
            try:
                if not (ended.done() or self._step()):
                    ended.set_result(None)
            except Exception as error:
                ended.set_exception(error)

        def wake(frame: Frame) -> None:
            if frame.captured_at >= self._next_frame_at:
                loop.call_soon_threadsafe(step)

        camera.on_frame = wake
        try:
            step()
            await ended
        finally:
            camera.on_frame = self._reporting_to = None

    def forget_pictures(self) -> None:
        self._pictures.forget()

    def _step(self) -> bool:
        """Returns whether the camera is still to be watched."""
        if not (connection := self._connection()):
            return True
        # On a link slower than its share, frames are skipped and none grows old in a queue.
        if (terms := connection.terms.watch) and not connection.congested:
            frame = self._frames.held()
            if frame and frame.captured_at >= self._next_frame_at:
                self._report(frame, connection, terms)
        return terms is not None

    def _level(self, now: float) -> float:
        """How full the bucket is. Savings count for nothing while a slow link is busy."""
        return min(self.bits.level(now), 0 if now < self._link_free_at else 1)

    def _pause(self, frame: Frame, seconds: float) -> None:
        """The pause is a mean: the frame that is nearest to its end is taken."""
        tick, at = 1 / (self._frames.camera_fps or math.inf), frame.captured_at
        was_due_at = self._next_frame_at + tick / 2
        if seconds < _NEARLY_EVERY_FRAME * tick:
            self._next_frame_at = at - tick
        else:
            start = was_due_at if at - was_due_at < tick / 2 else at
            self._next_frame_at = start + seconds - tick / 2

    def _report(self, frame: Frame, connection: Connection, terms: messages.WatchTerms) -> None:
        now = clock.now()
        self.bits.set_rate(connection.terms.bandwidth_bps, now)
        if self._reporting_to != (connection, terms.generation):
            if self._reporting_to and self._reporting_to[0].speed.sending:
                # The last link died under a message, perhaps of its size.
                self._next_probe_at = now + _PROBE_PAUSE_SECONDS
            for answer in self._reporting_to[0].answers if self._reporting_to else ():
                self.watcher.hear(answer)
            self._reporting_to = (connection, terms.generation)
            self.bits.start_saving(WATCH_SAVING_SECONDS, now)
            connection.answers.clear()
            connection.due_at = connection.urgent_at = 0
            connection.post(self.watcher.relink().to_json())
        link_bps = connection.speed.bits_per_second(now)
        pictures = [*self._pictures.recall(connection.recalled, self._level(now))]
        while connection.answers:
            self.watcher.hear(answer := connection.answers.popleft())
            if terms.object_pictures:
                pictures += self._pictures.take(answer, self._level(now))
            else:
                self._pictures.forget()
        for picture in pictures:
            connection.post(data := picture.pack())
            self.bits.spend(self._frames.sent(data, live=False), now)
        level, probe_resolution = self._level(now), connection.probe_resolution
        probe_bits = _PROBE_BITS_PER_PIXEL * frame.width * frame.height
        if now < self._next_probe_at or probe_bits > _LONGEST_PROBE_SECONDS * link_bps:
            probe_resolution = None
        allowance = Allowance(
            routine=level > _ROUTINE_LEVEL and now >= connection.due_at,
            urgent=level > 0 and now >= connection.urgent_at,
            pixels=connection.most_pixels,
        )
        viewed = terms.pictures and level > _PICTURE_LEVEL and now >= self._next_picture_at
        with_picture = viewed or (connection.picture_wanted and level > 0)
        observation = self.watcher.observe(frame, connection.terms.resolution, terms, allowance)
        # Frames that the bandwidth cannot even report are skipped.
        pause = max(terms.frame_seconds, (-1 - level) * WATCH_SAVING_SECONDS)
        self._pause(frame, max(pause, terms.rest_seconds * self.watcher.rests))
        if observation is None:
            return
        if observation.regions:
            connection.use_look(now)
            self._pictures.looked(frame)
        if with_picture:
            observation.picture = encode(frame, TUNED.overview_resolution) or b""
            connection.picture_wanted, self._next_picture_at = False, now + _PICTURE_SECONDS
        observation.captured_at += connection.clock.offset_seconds
        connection.post(data := observation.pack())
        self.bits.spend(bits := self._frames.sent(data), now)
        self._link_free_at = max(self._link_free_at, now) + bits / (_SLOW_LINK_PART * link_bps)
        if probe_resolution:
            connection.probe_resolution = None
            if data := upload_of(frame, probe_resolution, connection, probe=True):
                connection.post(data)
                self._frames.sent(data, live=False)
