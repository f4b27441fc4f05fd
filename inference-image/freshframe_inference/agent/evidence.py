"""Takes each alert's picture and clip, and sends them within the stream's bandwidth."""

import asyncio
import logging
import math
from collections.abc import Callable, Coroutine
from typing import Any, cast

import cv2
import numpy as np

from freshframe_inference.agent.connection import Connection
from freshframe_inference.agent.frames import Frames, FrameSource
from freshframe_inference.camera import Camera, Frame
from freshframe_inference.camera.clips.mp4 import make_clip
from freshframe_inference.camera.clips.tape import Tape
from freshframe_inference.imaging.geometry import WHOLE
from freshframe_inference.imaging.pictures import Pixels, encode_jpeg, fitted
from freshframe_inference.link import messages
from freshframe_inference.link.evidence import EvidenceStore, parts_of
from freshframe_inference.process import clock
from freshframe_inference.protocol.alerts import MAX_CLIP_BYTES

LEAD_IN_SECONDS, AFTER_SECONDS = 8.0, 8.0
_CLIP_PART, _SENDING_SECONDS = 0.5, 8.0
"""A clip is made small enough to go in so long, on this part of the bandwidth."""
_LEAST_CLIP_BYTES, _PART_BYTES, _MOST_CLIPS = 40_000, 16_000, 4
_PICTURE_SIDE, _SMALL_PICTURE_SIDE, _PICTURE_BITS = 1280, 640, 1.2e6
_DARK_LEVEL, _LEAST_GAMMA = 90, 0.4
_log = logging.getLogger(__name__)


class Evidence:
    """`connection` gives the link in use, and `pay` takes bits from the live frames' budget."""

    def __init__(
        self,
        camera: FrameSource,
        frames: Frames,
        connection: Callable[[], Connection | None],
        pay: Callable[[int], None],
    ) -> None:
        self._camera = camera if isinstance(camera, Camera) else None
        self._source, self._frames, self._connection, self._pay = camera, frames, connection, pay
        self._store = EvidenceStore()
        self._clips: dict[str, asyncio.Task[None]] = {}
        """Those that are being made or sent."""
        self._making, self._sending = asyncio.Lock(), asyncio.Lock()

    def heed(self, connection: Connection) -> None:
        """Call it when the worker has set terms or asked for something."""
        kinds = connection.terms.evidence
        self._frames.keeps_last = "picture" in kinds
        if self._camera and ("clip" in kinds) != bool(self._camera.tape):
            self._camera.tape = Tape() if "clip" in kinds else None
        if not kinds:
            self._store.clear()
        while connection.evidence_requests:
            request = connection.evidence_requests.popleft()
            if request.kind == "picture":
                self._send_picture(request, connection)
            elif request.alert not in self._clips:
                self._start(request.alert, self._make_and_send_clip(request))

    def forget(self) -> None:
        """All that was taken under other masks."""
        self._store.clear()
        if self._camera and self._camera.tape:
            self._camera.tape = Tape()

    def close(self) -> None:
        for task in self._clips.values():
            task.cancel()

    def _start(self, alert: str, job: Coroutine[Any, Any, None]) -> None:
        self._clips[alert] = asyncio.create_task(job)
        self._clips[alert].add_done_callback(lambda _: self._clips.pop(alert))

    def _send_picture(self, request: messages.EvidenceRequest, connection: Connection) -> None:
        """At once, since a notification waits for it."""
        frame = (self._frames.last if request.of_objects else None) or self._source.newest
        if request.is_new and frame:
            link_bps = connection.speed.bits_per_second(clock.now())
            is_fast = min(link_bps / 4, 5 * connection.terms.bandwidth_bps) > _PICTURE_BITS
            jpeg = picture_of(frame, _PICTURE_SIDE if is_fast else _SMALL_PICTURE_SIDE)
            self._store.put(request.alert, "picture", jpeg)
        jpeg = self._store.get(request.alert, "picture")
        for part in parts_of(request.alert, "picture", jpeg, MAX_CLIP_BYTES):
            self._post(connection, part.pack())

    async def _make_and_send_clip(self, request: messages.EvidenceRequest) -> None:
        tape = self._camera and self._camera.tape
        if request.is_new and tape and len(self._clips) <= _MOST_CLIPS:
            try:
                self._store.put(request.alert, "clip", await self._make_clip(tape))
            except Exception as error:
                _log.warning("an alert's clip cannot be made: %s", type(error).__name__)
        async with self._sending:
            while not await self._send_clip(request.alert):
                await asyncio.sleep(0.5)

    async def _make_clip(self, tape: Tape) -> bytes:
        now, held, masks = clock.now(), tape.held(), self._source.masks.polygons
        await asyncio.sleep(AFTER_SECONDS)
        held += tape.held()
        most_bytes = round(self._clip_bps() * _SENDING_SECONDS / 8 / len(self._clips))
        most_bytes = min(max(most_bytes, _LEAST_CLIP_BYTES), MAX_CLIP_BYTES)
        async with self._making:
            span = now - LEAD_IN_SECONDS, now + AFTER_SECONDS
            while True:  # a mask that comes meanwhile holds too
                masks = tuple(dict.fromkeys(masks + self._source.masks.polygons))
                clip = await asyncio.to_thread(make_clip, held, *span, most_bytes, masks)
                if set(self._source.masks.polygons) <= set(masks):
                    return clip

    async def _send_clip(self, alert: str) -> bool:
        """False if there is no worker, or it changed midway."""
        if not (connection := self._connection()):
            return False
        due = clock.now()
        for part in parts_of(alert, "clip", self._store.get(alert, "clip"), _PART_BYTES):
            while connection is self._connection() and connection.congested:
                await asyncio.sleep(0.02)
            if connection is not self._connection():
                return False
            if connection.terms.version >= 3:
                due = (
                    max(due, clock.now() - 0.2)
                    + self._post(connection, part.pack()) / self._clip_bps()
                )
            await asyncio.sleep(due - clock.now())
        return True

    def _clip_bps(self) -> float:
        if not (connection := self._connection()):
            return _LEAST_CLIP_BYTES
        link_bps = connection.speed.bits_per_second(clock.now())
        return _CLIP_PART * min(connection.terms.bandwidth_bps, link_bps)

    def _post(self, connection: Connection, data: bytes) -> int:
        connection.post(data)
        self._pay(bits := self._frames.sent(data, live=False))
        return bits


def picture_of(frame: Frame, long_side: int) -> bytes:
    """A dark one has its shadows lifted, but not its colours, which are mostly noise."""
    image = frame.part(WHOLE, fitted(frame.display_size, long_side))
    sample = cv2.cvtColor(np.ascontiguousarray(image[::8, ::8]), cv2.COLOR_BGR2GRAY)
    if (mean := float(sample.mean())) < _DARK_LEVEL / 1.5:
        black, white = np.percentile(sample, (0.5, 99.9))
        white = max(white, black + 32)
        level = np.clip((mean - black) / (white - black), 0.001, 0.999)
        gamma = np.clip(math.log(_DARK_LEVEL / 255) / math.log(level), _LEAST_GAMMA, 1)
        curve = 255 * np.clip((np.arange(256) - black) / (white - black), 0, 1) ** gamma
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        lift = cv2.LUT(grey, np.maximum(curve - np.arange(256), 0).astype(np.uint8))
        image = cast(Pixels, cv2.add(image, cv2.merge([lift] * 3)))
    return encode_jpeg(image)
