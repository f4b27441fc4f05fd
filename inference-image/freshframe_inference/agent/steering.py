"""Holds a camera that has substreams to the worker's terms, and gets probes from its main one."""

import asyncio
import functools

from freshframe_inference.agent.connection import Connection
from freshframe_inference.agent.frames import Frames, upload_of
from freshframe_inference.camera import Frame
from freshframe_inference.camera.substreams import SwitchingCamera
from freshframe_inference.process import clock

_LONGEST_PROBE_SECONDS = 1.5


class Steering:
    def __init__(self, camera: SwitchingCamera, frames: Frames) -> None:
        self._camera, self._frames = camera, frames

    def heed(self, connection: Connection) -> None:
        """Call it in the event loop, when the worker has set terms or asked for a probe."""
        self._camera.want(connection.terms.resolution)
        if self._camera.on_substream and (resolution := connection.probe_resolution):
            connection.probe_resolution = None
            loop = asyncio.get_running_loop()
            send = functools.partial(self._send_probe, loop, connection, resolution)
            self._camera.fetch_main_frame(send)

    def _send_probe(
        self, loop: asyncio.AbstractEventLoop, connection: Connection, resolution: int, frame: Frame
    ) -> None:
        data = upload_of(frame, resolution, connection, probe=True)
        most_bits = _LONGEST_PROBE_SECONDS * connection.speed.bits_per_second(clock.now())
        if 0 < 8 * len(data) <= most_bits and not loop.is_closed():
            loop.call_soon_threadsafe(connection.post, data)
            self._frames.sent(data, live=False)
