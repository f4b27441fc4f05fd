"""Sends the worker what it asks for: an observation of every frame, or whole frames in turn."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from freshframe_inference import link
from freshframe_inference.agent.connection import Connection
from freshframe_inference.agent.uplink import Uplink
from freshframe_inference.agent.watcher import Allowance, Watcher
from freshframe_inference.budget import Budget, saving_seconds_for
from freshframe_inference.camera import Camera, Frame
from freshframe_inference.observation import Observation
from freshframe_inference.protocol import MAX_UPLOAD_BYTES, WATCH_SAVING_SECONDS, State
from freshframe_inference.regions import OVERVIEW_RESOLUTION

_FRAME_WAIT_SECONDS = 0.5
_CAMERA_WAIT_SECONDS = 3.0
_WIRE_OVERHEAD_BYTES = 8
_STILL_FRESH = 0.1
"""A held frame is sent if it is younger than this part of the frame period. An older one would
add its age to every result, while the wait for the next is made up from the saved budget."""
_ROUTINE_LEVEL, _PICTURE_LEVEL = 0.2, 0.4
"""How full the bandwidth's bucket must be, so that something is kept for what matters more."""
_PICTURE_SECONDS = 0.2
_FROZEN = State(ok=False, reason="Frozen", message="the camera repeats one picture, bit for bit")
_log = logging.getLogger(__name__)


class Agent:
    def __init__(self, camera: Camera, worker_url: Callable[[], str], token: str) -> None:
        self.uplink = Uplink(worker_url, token, self._heartbeat)
        self.frames_sent = 0
        self.bytes_sent = 0
        self._camera = camera
        self._bits = Budget(rate=1, now=time.monotonic())
        self._watcher = Watcher()
        self._watching_for: tuple[Connection, int] | None = None
        self._last_number = -1
        self._skipped = 0
        self._next_frame_at = self._next_picture_at = 0.0
        self._encoder = ThreadPoolExecutor(1, "encoder")

    async def run(self) -> None:
        with self._encoder:
            # Linking displaces the agent before this one, which should not be for nothing.
            deadline = time.monotonic() + _CAMERA_WAIT_SECONDS
            while self._camera.state.reason == "Connecting" and time.monotonic() < deadline:
                await asyncio.sleep(0.01)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.uplink.run())
                while True:
                    if (await self.uplink.connected()).terms.watch:
                        await self._watch_one()
                    elif connection := await self._turn():
                        await self._send_one(connection)

    def _heartbeat(self) -> link.Heartbeat:
        skipped, self._skipped = self._skipped, 0
        frozen = self._watching_for and self._watcher.frozen and self._camera.state.ok
        return link.Heartbeat(
            clock=time.monotonic(),
            source=_FROZEN if frozen else self._camera.state,
            info=self._camera.info,
            skipped=skipped,
        )

    async def _watch_one(self) -> None:
        in_thread = asyncio.get_running_loop().run_in_executor
        frame = await in_thread(self._encoder, self._take_for_watching)
        connection = self.uplink.connection
        if not (frame and connection and (terms := connection.terms.watch)):
            return
        now = time.monotonic()
        self._bits.set_rate(connection.terms.bandwidth_bps, now)
        if self._watching_for != (connection, terms.generation):
            self._watching_for = (connection, terms.generation)
            self._bits.start_saving(WATCH_SAVING_SECONDS, now)
            connection.answers.clear()
            connection.due_at = connection.urgent_at = 0
            await connection.send(self._watcher.relink().to_json())
        while connection.answers:
            self._watcher.hear(connection.answers.popleft())
        level = self._bits.level(now)
        allowance = Allowance(
            routine=level > _ROUTINE_LEVEL and now >= connection.due_at,
            urgent=level > 0 and now >= connection.urgent_at,
        )
        observation = self._watcher.observe(frame, connection.terms.resolution, terms, allowance)
        if self._watcher.frozen:
            return
        if observation.regions:
            connection.use_look(now)
        watched = terms.pictures and level > _PICTURE_LEVEL and now >= self._next_picture_at
        if watched or (connection.picture_wanted and level > 0):
            observation.picture = _encode(frame, OVERVIEW_RESOLUTION) or b""
            connection.picture_wanted, self._next_picture_at = False, now + _PICTURE_SECONDS
        observation.captured_at += connection.clock.offset_seconds
        self._bits.spend(8 * await self._send(connection, observation), now)
        self.frames_sent += 1
        # Frames that the bandwidth cannot even report are skipped.
        pause = max(terms.frame_seconds, (-1 - level) * WATCH_SAVING_SECONDS)
        self._next_frame_at = max(self._next_frame_at + pause, now)
        await self._probe(connection, frame)

    def _take_for_watching(self) -> Frame | None:
        if (wait := self._next_frame_at - time.monotonic()) > 0:
            time.sleep(min(wait, _FRAME_WAIT_SECONDS))
            return self._next_fresh() if wait <= _FRAME_WAIT_SECONDS else None
        return self._counted(self._camera.next_frame(self._last_number, _FRAME_WAIT_SECONDS))

    async def _turn(self) -> Connection | None:
        """Return once the worker wants a whole frame and the bandwidth allows one."""
        self._watching_for = None
        while not (connection := await self.uplink.connected()).terms.watch:
            now = time.monotonic()
            self._bits.saving_seconds = saving_seconds_for(self._camera_fps)
            self._bits.set_rate(connection.terms.bandwidth_bps, now)
            wait = max(self._bits.wait_seconds(now), connection.due_at - now)
            if wait <= 0:
                return connection
            connection.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if math.isinf(wait) else wait):
                    await connection.changed.wait()
        return None

    async def _send_one(self, connection: Connection) -> None:
        in_thread = asyncio.get_running_loop().run_in_executor
        resolution = connection.terms.resolution
        taken = await in_thread(self._encoder, self._take, resolution)
        if taken is None:
            return
        frame, jpeg = taken
        # The worker may have changed during the wait for the camera.
        connection = self.uplink.connection or connection
        connection.use_turn()
        sent = await self._upload(connection, frame, resolution, jpeg, probe=False)
        self._bits.spend(8 * sent, time.monotonic())
        self.frames_sent += 1
        await self._probe(connection, frame)

    async def _probe(self, connection: Connection, frame: Frame) -> None:
        """The worker keeps the probes' part of the bandwidth, and asks only when it can pay."""
        if resolution := connection.probe_resolution:
            connection.probe_resolution = None
            in_thread = asyncio.get_running_loop().run_in_executor
            if jpeg := await in_thread(self._encoder, _encode, frame, resolution):
                await self._upload(connection, frame, resolution, jpeg, probe=True)

    async def _upload(
        self, connection: Connection, frame: Frame, resolution: int, jpeg: bytes, *, probe: bool
    ) -> int:
        captured_at = frame.captured_at + connection.clock.offset_seconds
        size = (frame.width, frame.height)
        return await self._send(
            connection, link.Upload(probe, frame.number, captured_at, resolution, *size, jpeg)
        )

    async def _send(self, connection: Connection, message: link.Upload | Observation) -> int:
        await connection.send(data := message.pack())
        self.bytes_sent += len(data) + _WIRE_OVERHEAD_BYTES
        return len(data) + _WIRE_OVERHEAD_BYTES

    def _take(self, resolution: int) -> tuple[Frame, bytes] | None:
        frame = self._next_fresh()
        jpeg = frame and _encode(frame, resolution)
        return (frame, jpeg) if frame and jpeg else None

    def _next_fresh(self) -> Frame | None:
        frame = self._camera.next_frame(self._last_number, timeout=0)
        if frame is None or not self._is_fresh(frame):
            held = frame.number if frame else self._last_number
            frame = self._camera.next_frame(held, _FRAME_WAIT_SECONDS)
        return self._counted(frame)

    def _counted(self, frame: Frame | None) -> Frame | None:
        if frame:
            if self._last_number >= 0:
                self._skipped += frame.number - self._last_number - 1
            self._last_number = frame.number
        return frame

    def _is_fresh(self, frame: Frame) -> bool:
        return time.monotonic() - frame.captured_at < _STILL_FRESH / (self._camera_fps or 1)

    @property
    def _camera_fps(self) -> float | None:
        info = self._camera.info
        return info.fps if info else None


def _encode(frame: Frame, resolution: int) -> bytes | None:
    try:
        jpeg = frame.jpeg(resolution)
    except Exception as error:
        _log.warning("frame %d cannot be encoded: %s", frame.number, type(error).__name__)
        return None
    if len(jpeg) > MAX_UPLOAD_BYTES:
        _log.warning("frame %d is over the upload limit at %d pixels", frame.number, resolution)
        return None
    return jpeg
