"""A camera's last few seconds, as its own packets where they will do, and otherwise as JPEGs."""

import threading
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import av

from freshframe_inference.camera.frame import Capture, Frame

KEPT_SECONDS = 10.0
MAX_BYTES = 16 * 2**20
"""Of packets. They are kept from the last keyframe before the time, which can be a minute."""
_KEPT_CODECS = ("h264", "hevc")
_PACKET_OVERHEAD_BYTES = 128
_STILL_SIDE, _STILL_QUALITY = 640, 70
_STILL_SECONDS, _STAND_IN_SECONDS = 0.18, 0.95
"""Between JPEGs: of other sources, and of those whose packets are only lacking for a while."""
_MOST_DRIFT_SECONDS = 1.0


@dataclass(eq=False, slots=True)
class Segment:
    """Packets that can be decoded with no others."""

    codec: str
    shape: tuple[int, int]
    """Upright and in square pixels."""
    extradata: bytes = b""
    quarter_turns: int = 0
    plays_as_it_is: bool = False
    """In any browser."""
    packets: list[tuple[float, bytes]] = field(default_factory=list)
    """In the order of decoding, each with the time at which it is shown."""
    size_bytes: int = 0

    @property
    def start(self) -> float:
        return self.packets[0][0]

    @property
    def end(self) -> float:
        return self.packets[-1][0]


class Tape:
    """`add` is called in the camera's thread."""

    def __init__(self) -> None:
        self._segments: deque[Segment] = deque()
        self._stills: deque[Segment] = deque()
        self._open: av.VideoCodecContext | None = None
        """The decoder whose packets go on from the last segment."""
        self._bytes, self._offset = 0, 0.0
        self._lock = threading.Lock()

    def held(self) -> list[Segment]:
        """The newest of them may still grow."""
        with self._lock:
            return [*self._segments, *self._stills]

    def add(self, capture: Capture, frame: Frame) -> None:
        now, is_kept = capture.captured_at, capture.codec in _KEPT_CODECS
        with self._lock:
            if capture.context is not self._open:
                self._open = None
            for packet in capture.packets if is_kept else ():
                self._add_packet(packet, capture, frame)
            self._forget(now - KEPT_SECONDS)
        if self._open is None or self._bytes > MAX_BYTES / 2:
            pause = _STAND_IN_SECONDS if is_kept else _STILL_SECONDS
            if not self._stills or now - self._stills[-1].start > pause:
                still = [(now, frame.jpeg(_STILL_SIDE, _STILL_QUALITY))]
                with self._lock:
                    self._stills.append(Segment("mjpeg", frame.display_size, packets=still))

    def _add_packet(self, packet: "av.Packet[Any]", capture: Capture, frame: Frame) -> None:
        if packet.is_keyframe and capture.context:
            picture, self._open = capture.picture, capture.context
            segment = Segment(capture.codec, frame.display_size, self._open.extradata or b"")
            segment.quarter_turns = round(picture.rotation / 90) % 4
            segment.plays_as_it_is = (
                capture.codec == "h264"
                and picture.format.name in ("yuv420p", "yuvj420p")
                and capture.pixel_aspect == 1
                and not segment.quarter_turns
            )
            self._segments.append(segment)
        if self._open and packet.size:
            segment, size = self._segments[-1], packet.size + _PACKET_OVERHEAD_BYTES
            segment.packets.append((self._time_of(packet, capture.captured_at), bytes(packet)))
            segment.size_bytes += size
            self._bytes += size

    def _time_of(self, packet: "av.Packet[Any]", now: float) -> float:
        """The camera's timestamps are smoother than arrivals, for as long as they keep up."""
        ticks, base = packet.pts, packet.time_base
        if ticks is None or base is None:
            return now
        seconds = ticks * base.numerator / base.denominator
        if abs(seconds + self._offset - now) > _MOST_DRIFT_SECONDS:
            self._offset = now - seconds
        return seconds + self._offset

    def _forget(self, before: float) -> None:
        segments = self._segments
        while segments and (segments[0].end < before or self._bytes > MAX_BYTES):
            self._bytes -= segments.popleft().size_bytes
        if not segments:
            self._open = None
        while self._stills and self._stills[0].start < before:
            self._stills.popleft()
