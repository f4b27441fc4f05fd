"""Waits for its turn, then takes a frame, scales it, encodes it and sends it."""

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
from freshframe_inference.budget import Budget, saving_seconds_for
from freshframe_inference.camera import Camera, Frame
from freshframe_inference.protocol import MAX_UPLOAD_BYTES

_FRAME_WAIT_SECONDS = 0.5
_WIRE_OVERHEAD_BYTES = 8
_STILL_FRESH = 0.1
"""A held frame is sent if it is younger than this part of the frame period. An older one would
add its age to every result, while the wait for the next is made up from the saved budget."""
_log = logging.getLogger(__name__)


class Agent:
    def __init__(self, camera: Camera, worker_url: Callable[[], str], token: str) -> None:
        self.uplink = Uplink(worker_url, token, self._heartbeat)
        self.frames_sent = 0
        self.bytes_sent = 0
        self._camera = camera
        self._bits = Budget(rate=1, now=time.monotonic())
        self._last_number = -1
        self._skipped = 0
        self._encoder = ThreadPoolExecutor(1, "encoder")

    async def run(self) -> None:
        with self._encoder:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.uplink.run())
                while True:
                    await self._send_one(await self._turn())

    def _heartbeat(self) -> link.Heartbeat:
        skipped, self._skipped = self._skipped, 0
        return link.Heartbeat(
            clock=time.monotonic(),
            source=self._camera.state,
            info=self._camera.info,
            skipped=skipped,
        )

    async def _turn(self) -> Connection:
        """Return once the worker wants a frame and the bandwidth allows one."""
        while True:
            connection, now = await self.uplink.connected(), time.monotonic()
            self._bits.saving_seconds = saving_seconds_for(self._camera_fps)
            self._bits.set_rate(connection.terms.bandwidth_bps, now)
            wait = max(self._bits.wait_seconds(now), connection.due_at - now)
            if wait <= 0:
                return connection
            connection.changed.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if math.isinf(wait) else wait):
                    await connection.changed.wait()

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
        if probe_resolution := connection.probe_resolution:
            # The worker keeps the probes' part of the bandwidth, and asks only when it can pay.
            connection.probe_resolution = None
            if jpeg_again := await in_thread(self._encoder, _encode, frame, probe_resolution):
                await self._upload(connection, frame, probe_resolution, jpeg_again, probe=True)

    async def _upload(
        self, connection: Connection, frame: Frame, resolution: int, jpeg: bytes, *, probe: bool
    ) -> int:
        captured_at = frame.captured_at + connection.clock.offset_seconds
        data = link.Upload(
            probe, frame.number, captured_at, resolution, frame.width, frame.height, jpeg
        ).pack()
        await connection.send(data)
        self.bytes_sent += len(data) + _WIRE_OVERHEAD_BYTES
        return len(data) + _WIRE_OVERHEAD_BYTES

    def _take(self, resolution: int) -> tuple[Frame, bytes] | None:
        frame = self._camera.next_frame(self._last_number, timeout=0)
        if frame is None or not self._is_fresh(frame):
            held = frame.number if frame else self._last_number
            frame = self._camera.next_frame(held, _FRAME_WAIT_SECONDS)
        if frame is None:
            return None
        if self._last_number >= 0:
            self._skipped += frame.number - self._last_number - 1
        self._last_number = frame.number
        jpeg = _encode(frame, resolution)
        return (frame, jpeg) if jpeg else None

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
