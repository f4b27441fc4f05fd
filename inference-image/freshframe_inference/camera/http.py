"""HTTP and HTTPS: MJPEG, a snapshot URL that is polled, or video in a container.

What a URL serves is told from its first bytes, since cameras' content types are often wrong.
"""

import itertools
import re
import threading
import time
from collections.abc import Iterable, Iterator

import av

from freshframe_inference.camera.address import Address
from freshframe_inference.camera.connection import QUICK_START_OPTIONS, connect_to
from freshframe_inference.camera.decoding import Decoder, video_stream
from freshframe_inference.camera.jpeg_splitter import JpegSplitter
from freshframe_inference.camera.live import PATIENCE_DEADLINES, Arrival, Arrivals
from freshframe_inference.camera.pacing import Pacer, Steps
from freshframe_inference.protocol import Fault

SNAPSHOT_INTERVAL_SECONDS = 0.2
_HEAD_BYTES = 4096
_TEXT = re.compile(rb"[\t\r\n -~]*")
_JPEG_START = b"\xff\xd8"

_OPTIONS = {"protocol_whitelist": "http,https,tcp,tls", "http_proxy": "", "icy": "0"}
# FFmpeg's "data" demuxer hands over the body as it comes, and leaves us its logins and TLS.
_BODY_OPTIONS = {**_OPTIONS, "seekable": "0", "probesize": "32", "raw_packet_size": "32768"}
# No playlists: they name further URLs, which would be opened without the checks made here.
_CONTAINER_OPTIONS = {
    **_OPTIONS,
    **QUICK_START_OPTIONS,
    "format_whitelist": "mov,matroska,mpegts,flv,avi,h264,hevc",
}


def arrivals(address: Address, stop: threading.Event, deadline_seconds: float) -> Arrivals:
    decoder = Decoder(av.CodecContext.create("mjpeg", "r"))
    polls = Pacer(stop, catch_up_seconds=0)
    while not stop.is_set():
        polls.wait(SNAPSHOT_INTERVAL_SECONDS)
        pictures = 0
        for jpeg in _fetch_jpegs(address, deadline_seconds):
            packet = av.Packet(jpeg)
            packet.is_keyframe = True
            pictures += 1
            yield Arrival(packet, decoder, time.monotonic())
        if pictures == 0:
            yield from _container_arrivals(address, stop, deadline_seconds)
        if pictures != 1:  # an answer with one picture is a snapshot, even in a multipart body
            return


def _fetch_jpegs(address: Address, deadline_seconds: float) -> Iterator[bytes]:
    """The pictures in one answer: none, unless it starts as JPEG or MJPEG does."""
    with connect_to(address, "data", _BODY_OPTIONS, deadline_seconds) as connection:
        body = map(bytes, connection.packets(connection.container.streams[0]))
        head = _read_head(body)
        if _after_text(head).startswith(_JPEG_START):
            yield from _split(itertools.chain([head], body), PATIENCE_DEADLINES * deadline_seconds)


def _after_text(head: bytes) -> bytes:
    """What follows a multipart boundary and its headers."""
    return _TEXT.sub(b"", head, count=1)


def _read_head(body: Iterator[bytes]) -> bytes:
    head = b""
    for chunk in body:
        head += chunk
        if len(_after_text(head)) >= len(_JPEG_START) or len(head) >= _HEAD_BYTES:
            break
    return head


def _split(chunks: Iterable[bytes], patience_seconds: float) -> Iterator[bytes]:
    splitter, last_at = JpegSplitter(), time.monotonic()
    for chunk in chunks:
        for jpeg in splitter.feed(chunk):
            last_at = time.monotonic()
            yield jpeg
        if time.monotonic() - last_at > patience_seconds:
            raise Fault("Stalled", f"no whole picture came for {patience_seconds:g} s")


def _container_arrivals(
    address: Address, stop: threading.Event, deadline_seconds: float
) -> Arrivals:
    with connect_to(address, None, _CONTAINER_OPTIONS, deadline_seconds) as connection:
        if connection.container.size is None:
            yield from connection.arrivals()
            return
        # A body of known length is a recording, which would otherwise flash past.
        pacer, steps = Pacer(stop), Steps()
        time_base = video_stream(connection.container).time_base
        for arrival in connection.arrivals():
            ticks = arrival.packet.dts
            seconds = None if ticks is None or time_base is None else float(ticks * time_base)
            pacer.wait(steps.interval_before(seconds))
            yield arrival._replace(arrived_at=time.monotonic())
