"""Decodes a live source without falling behind it.

One thread only receives, so packets are stamped when they arrive and never wait unseen in a
socket. If decoding is too slow, as under a tight CPU limit, it skips to the newest keyframe.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import av

from freshframe_inference.camera.decoding import Decoder
from freshframe_inference.camera.frame import Capture
from freshframe_inference.protocol import Fault

TOLERATED_LAG_SECONDS = 0.2
MAX_LAG_SECONDS = 2.0
MAX_BACKLOG_BYTES = 16 * 2**20
PATIENCE_DEADLINES = 3
"""How many deadlines may pass with data but no whole picture: keyframes can be far apart."""


class Arrival(NamedTuple):
    packet: "av.Packet[Any]"
    decoder: Decoder
    arrived_at: float
    intact: bool = True


Arrivals = Generator[Arrival, None, None]


class Backlog:
    """The packets that wait for the decoder. After any gap, they resume at a keyframe."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Arrival, bool]] = deque()
        self._bytes = 0
        self._in_gap = True

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, arrival: Arrival) -> None:
        keyframe = arrival.packet.is_keyframe
        lag = arrival.arrived_at - self._waiting[0][0].arrived_at if self._waiting else 0
        lag_limit = TOLERATED_LAG_SECONDS if keyframe else MAX_LAG_SECONDS
        if lag > lag_limit or self._bytes > MAX_BACKLOG_BYTES:
            self._waiting.clear()
            self._bytes, self._in_gap = 0, True
        if not arrival.intact:
            self._in_gap = True
        elif keyframe or not self._in_gap:
            self._waiting.append((arrival, self._in_gap))
            self._bytes += arrival.packet.size
            self._in_gap = False

    def take(self) -> tuple[Arrival, bool]:
        """The oldest packet, and whether it follows a gap."""
        arrival, after_gap = self._waiting.popleft()
        self._bytes -= arrival.packet.size
        return arrival, after_gap


class _Receiver(threading.Thread):
    def __init__(self, connect: Callable[[threading.Event], Arrivals]) -> None:
        super().__init__(name="camera-receiver", daemon=True)
        self.dismissed = threading.Event()
        self._arrivals = connect(self.dismissed)
        self._backlog = Backlog()
        self._changed = threading.Condition()
        self._ending: Exception | None = None

    def run(self) -> None:
        ending: Exception = EOFError()
        try:
            with closing(self._arrivals):
                for arrival in self._arrivals:
                    if self.dismissed.is_set():
                        return
                    with self._changed:
                        self._backlog.add(arrival)
                        self._changed.notify()
        except Exception as error:
            ending = error
        with self._changed:
            self._ending = ending
            self._changed.notify()

    def take(self, timeout: float) -> tuple[Arrival, bool] | None:
        """The next packet. After the last, raises what ended the stream, or EOFError."""
        with self._changed:
            self._changed.wait_for(lambda: self._backlog or self._ending, timeout)
            if self._backlog:
                return self._backlog.take()
            if self._ending:
                raise self._ending
            return None


def captures(
    connect: Callable[[threading.Event], Arrivals], stop: threading.Event, deadline_seconds: float
) -> Iterator[Capture]:
    """`connect` is given an event that says when its packets are no longer wanted."""
    patience_seconds = PATIENCE_DEADLINES * deadline_seconds
    last_picture_at = time.monotonic()
    receiver = _Receiver(connect)
    receiver.start()
    try:
        while not stop.is_set():
            if taken := receiver.take(timeout=0.25):
                arrival, after_gap = taken
                if after_gap:
                    arrival.decoder.forget()
                for capture in arrival.decoder.decode(arrival.packet, arrival.arrived_at):
                    last_picture_at = time.monotonic()
                    yield capture
            if time.monotonic() - last_picture_at > patience_seconds:
                raise Fault("Stalled", f"no whole picture came for {patience_seconds:g} s")
    except EOFError:
        return
    finally:
        receiver.dismissed.set()
        receiver.join(timeout=0.5)
