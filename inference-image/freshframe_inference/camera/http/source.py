"""HTTP and HTTPS: MJPEG, a snapshot URL that is polled, HLS, or video in a container.

What a URL serves is told from its first bytes, since cameras' content types are often wrong.
"""

import itertools
import re
import threading
import time
from collections.abc import Iterator
from enum import Enum, auto

import av

from freshframe_inference.camera import network
from freshframe_inference.camera.decoding import Decoder
from freshframe_inference.camera.http import body, hls
from freshframe_inference.camera.http.client import Client, Response
from freshframe_inference.camera.http.jpeg_splitter import JPEG_START, JpegSplitter
from freshframe_inference.camera.live import Arrival, Arrivals
from freshframe_inference.camera.pacing import Pacer
from freshframe_inference.protocol import BadInput, Fault
from freshframe_inference.protocol.address import Address

SNAPSHOT_INTERVAL_SECONDS = 0.2
MOST_FAILED_SNAPSHOTS = 5
"""In a row, before the camera counts as failing."""
_SNAPSHOT_GAP_SECONDS = 2.0
_OVERRUN_SECONDS = 0.1
"""How long to wait for the end of a picture that its declared length did not reach."""
_HEAD_BYTES = 4096
_OWN_HEADER_BYTES = 512
_CONTAINER = re.compile(rb"(?s)RIFF|FLV\x01|\x1aE\xdf\xa3|.{4}(?:ftyp|styp|moov|mdat)|G.{187}G")
_BARE_VIDEO = re.compile(rb"[\t\r\n -~]*\0{2,3}\x01")
"""H.264 or H.265 in no container, or else a camera's own header before a JPEG."""
_PLAYLIST = re.compile(rb"(?:\xef\xbb\xbf)?\s*#EXTM3U")
_BOUNDARY = re.compile(rb"\s*--")


class _Content(Enum):
    PICTURES = auto()
    PLAYLIST = auto()
    VIDEO = auto()
    TEXT = auto()


def arrivals(address: Address, stop: threading.Event, deadline_seconds: float) -> Arrivals:
    client = Client(stop, deadline_seconds)
    with _first_answer(client, address) as response:
        match _content(response):
            case _Content.PLAYLIST:
                yield from hls.arrivals(client, response)
            case _Content.VIDEO:
                yield from body.arrivals(client, response)
            case _:
                decoder = Decoder(av.CodecContext.create("mjpeg", "r"))
                for jpeg in _polled_jpegs(client, address, response):
                    packet = av.Packet(jpeg)
                    packet.is_keyframe = True
                    yield Arrival(packet, decoder, time.monotonic())


def _first_answer(client: Client, address: Address) -> Response:
    """A snapshot URL now and then answers with a page, or nothing, in place of its picture."""
    for _ in range(3):
        response = client.get(address)
        try:
            if _content(response) is not _Content.TEXT:
                return response
            is_dash = b"<MPD" in next(response.chunks(), b"")
        except Fault:
            response.close()
            raise
        response.close()
        if is_dash:
            raise Fault("NotVideo", f"{address.name} serves DASH: use its HLS or RTSP address")
    raise network.not_video(address.name)


def _content(response: Response) -> _Content:
    """Looks at the first bytes, and leaves them to be read."""
    head = b""
    for chunk in response.chunks():
        head += chunk
        if len(head) >= _HEAD_BYTES or JPEG_START in head or _CONTAINER.match(head):
            break
    response.put_back(head)
    if _PLAYLIST.match(head):
        return _Content.PLAYLIST
    if _CONTAINER.match(head):
        return _Content.VIDEO
    is_multipart = response.headers.get_content_maintype() == "multipart" or _BOUNDARY.match(head)
    if _BARE_VIDEO.match(head) and JPEG_START not in head[:_OWN_HEADER_BYTES]:
        return _Content.VIDEO
    if JPEG_START in head[: 2 * _HEAD_BYTES] or (is_multipart and len(head) >= _HEAD_BYTES):
        return _Content.PICTURES
    return _Content.VIDEO if re.search(rb"[\x00-\x08]", head) else _Content.TEXT


def _polled_jpegs(client: Client, address: Address, first: Response) -> Iterator[bytes]:
    """An answer with one picture, even a multipart one, is a snapshot, and is asked for again."""
    polls, failures = Pacer(client.stop, catch_up_seconds=0), 0
    answers = itertools.chain([first], itertools.repeat(None))
    while not client.stop.is_set():
        # The first failure is made up for at once, so that the rate holds.
        if failures != 1:
            polls.wait(SNAPSHOT_INTERVAL_SECONDS)
        pictures = 0
        try:
            with next(answers) or client.get(address) as response:
                if _content(response) is _Content.PICTURES:
                    for jpeg in _jpegs(response):
                        pictures += 1
                        yield jpeg
            if pictures == 0:
                raise network.not_video(address.name)
        except Fault as fault:
            failures += 1
            if pictures > 1 or failures > _failures_allowed(fault):
                raise
        else:
            if pictures > 1:
                return
            failures = 0


def _failures_allowed(fault: Fault) -> int:
    if isinstance(fault, BadInput) or fault.state.reason == "Stalled":
        return 0
    return 1 if fault.state.reason in ("Unauthorized", "Busy") else MOST_FAILED_SNAPSHOTS


def _jpegs(response: Response) -> Iterator[bytes]:
    splitter = JpegSplitter()
    kind = response.headers.get_content_maintype()
    if response.length is None or kind in ("multipart", "video"):
        for chunk in response.chunks():
            yield from splitter.feed(chunk)
    else:
        for chunk in _snapshot_chunks(response):
            if jpeg := next(splitter.feed(chunk), None):
                yield jpeg
                return
    yield from splitter.finish()


def _snapshot_chunks(response: Response) -> Iterator[bytes]:
    """The declared length may be wrong either way, and the connection may be left open."""
    try:
        while chunk := response.receive(
            _OVERRUN_SECONDS if response.complete else _SNAPSHOT_GAP_SECONDS
        ):
            yield chunk
    except Fault:
        return
