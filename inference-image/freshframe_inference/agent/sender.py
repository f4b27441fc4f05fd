"""Sends the worker what it asks for: what watching shows, or whole frames in their turn."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from freshframe_inference.agent.connection import Connection
from freshframe_inference.agent.evidence import Evidence
from freshframe_inference.agent.frames import Frames, FrameSource, upload_of
from freshframe_inference.agent.reporter import Reporter
from freshframe_inference.agent.steering import Steering
from freshframe_inference.agent.transport import Dialer
from freshframe_inference.agent.uplink import Uplink
from freshframe_inference.agent.view import View
from freshframe_inference.camera.substreams import SwitchingCamera
from freshframe_inference.link import messages
from freshframe_inference.link.budget import Budget, saving_seconds_for
from freshframe_inference.process import clock, memory
from freshframe_inference.protocol import State

_CAMERA_WAIT_SECONDS = 3.0
_FROZEN = State(ok=False, reason="Frozen", message="the camera repeats one picture, bit for bit")


class Agent:
    def __init__(
        self,
        camera: FrameSource,
        dialer: Dialer,
        cpu_clock: Callable[[], float] = time.process_time,
        loop_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self.uplink = Uplink(dialer, self._heartbeat)
        self._camera, self._cpu_clock, self._loop_clock = camera, cpu_clock, loop_clock
        self._frames = Frames(camera)
        self._reporter = Reporter(self._frames, lambda: self.uplink.connection)
        self._watching = False
        self._bits = Budget(rate=1, now=clock.now())
        self._skips_told = 0
        self._thread = ThreadPoolExecutor(1, "frames")
        self._switching = camera if isinstance(camera, SwitchingCamera) else None
        self._steering = Steering(self._switching, self._frames) if self._switching else None
        self._evidence = Evidence(camera, self._frames, lambda: self.uplink.connection, self._pay)
        self._view = View(camera)
        self.uplink.on_request = self._heed

    @property
    def frames_sent(self) -> int:
        return self._frames.frames_sent

    @property
    def bytes_sent(self) -> int:
        return self._frames.bytes_sent

    async def run(self) -> None:
        with self._thread, contextlib.closing(self._evidence):
            # Linking displaces the agent before this one, which should not be for nothing.
            deadline = clock.now() + _CAMERA_WAIT_SECONDS
            while self._camera.state.reason == "Connecting" and clock.now() < deadline:
                await asyncio.sleep(0.01)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.uplink.run())
                while True:
                    if connection := await self._turn():
                        await self._send_one(connection)
                    else:
                        await self._watch()

    def _heed(self, connection: Connection) -> None:
        if connection.terms.masks != self._camera.masks.polygons:
            self._camera.masks.polygons = connection.terms.masks
            self._reporter.forget_pictures()
            self._evidence.forget()
            self._view.heed(())
        if self._steering:
            self._steering.heed(connection)
        self._evidence.heed(connection)
        self._view.heed(connection.terms.view_checks)

    def _pay(self, bits: int) -> None:
        (self._reporter.bits if self._watching else self._bits).spend(bits, clock.now())

    def _heartbeat(self) -> messages.Heartbeat:
        told, self._skips_told = self._skips_told, self._frames.skipped
        frozen = self._watching and self._reporter.watcher.frozen and self._camera.state.ok
        return messages.Heartbeat(
            clock=clock.now(),
            source=_FROZEN if frozen else self._camera.state,
            info=self._camera.info,
            skipped=self._skips_told - told,
            cpu_seconds=self._cpu_clock(),
            memory_bytes=memory.held_bytes(),
            watching_seconds=self._loop_clock(),
            substreams=self._switching.substreams if self._switching else None,
            view=self._view.state(),
        )

    async def _watch(self) -> None:
        self._watching = True
        try:
            await self._reporter.run(self._camera)
        finally:
            self._watching = False

    async def _turn(self) -> Connection | None:
        """Return once the worker wants a whole frame and the bandwidth allows one.

        None if it wants the camera watched.
        """
        while not (connection := await self.uplink.connected()).terms.watch:
            now = clock.now()
            self._bits.saving_seconds = saving_seconds_for(self._frames.camera_fps)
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
        frame = await self._frames.fresh()
        # The worker may have changed during the wait for the camera.
        connection = self.uplink.connection or connection
        if frame is None or connection.terms.watch:
            return
        data = await in_thread(
            self._thread, upload_of, frame, connection.terms.resolution, connection
        )
        if not data:
            return
        connection.use_turn()
        await connection.send(data)
        self._bits.spend(self._frames.sent(data), clock.now())
        if resolution := connection.probe_resolution:
            # The worker keeps the probes' part of the bandwidth, and asks only when it can pay.
            connection.probe_resolution = None
            if data := await in_thread(
                self._thread, upload_of, frame, resolution, connection, True
            ):
                await connection.send(data)
                self._frames.sent(data, live=False)
