"""HLS, joined at its newest segment. Every link is opened by our own client, under its guards."""

import base64
import itertools
import time
from collections.abc import Iterator

from freshframe_inference.camera.connection import connect
from freshframe_inference.camera.http import body, playlist
from freshframe_inference.camera.http.client import Client, Response
from freshframe_inference.camera.http.playlist import Key, Piece, Playlist, Segment
from freshframe_inference.camera.live import Arrivals
from freshframe_inference.camera.pacing import Pacer, paced
from freshframe_inference.protocol import Fault

MAX_PLAYLIST_BYTES = 2 * 2**20
MAX_SEGMENT_BYTES = 32 * 2**20
MOST_SEGMENTS_BEHIND = 2
_RELOAD_SECONDS = 0.25
_KEY_BYTES = 16
_TS_PACKET_BYTES = 188


def arrivals(client: Client, response: Response) -> Arrivals:
    stream = _HlsStream(client, response)
    for _, run in itertools.groupby(stream.segments(), key=lambda pair: pair[0]):
        yield from stream.play((segment for _, segment in run))


class _HlsStream:
    def __init__(self, client: Client, response: Response) -> None:
        self._client, self._name = client, response.address.name
        self._pacer = Pacer(client.stop)
        self._load(response)
        if variant := self._playlist.best_variant:
            self._load(client.get(self._address.follow(variant)))
        if self._playlist.best_variant:
            raise Fault("NotVideo", f"the playlist of {self._name} leads only to other playlists")

    def segments(self) -> Iterator[tuple[int, Segment]]:
        """Each segment to play, with the number of its run. A run decodes as one video."""
        run, last = 0, None
        while segment := self._wait_for_segment_after(last):
            if last and (
                segment.discontinuous
                or segment.number != last.number + 1
                or segment.header != last.header
            ):
                run += 1
            yield run, segment
            last = segment

    def play(self, run: Iterator[Segment]) -> Arrivals:
        first = next(run)
        video = body.BodyFile(filter(None, self._files(first, run)))
        packets = body.demux(video, self._name, self._patience_seconds(first))
        whole = itertools.dropwhile(lambda arrival: not arrival.packet.is_keyframe, packets)
        # A live segment is listed only once it is over, so its pictures are at least that old.
        yield from paced(
            whole, self._pacer, age_seconds=0 if self._playlist.ended else first.seconds
        )

    def _patience_seconds(self, segment: Segment | None) -> float:
        return self._client.deadline_seconds + (segment.seconds if segment else 0)

    def _wait_for_segment_after(self, last: Segment | None) -> Segment | None:
        patience_seconds, started = self._patience_seconds(last), time.monotonic()
        if last and not self._playlist.ended:
            self._load(self._client.get(self._address))
        while not (segment := _next_segment(self._playlist, last)) and not self._playlist.ended:
            if time.monotonic() - started > patience_seconds:
                message = f"the playlist of {self._name} has not grown for {patience_seconds:g} s"
                raise Fault("Stalled", message)
            if self._client.stop.wait(_RELOAD_SECONDS):
                return None
            self._pacer.restart()  # or the late segment would flash past, to make up the time
            self._load(self._client.get(self._address))
        return segment

    def _load(self, response: Response) -> None:
        with response:
            text = response.read("a playlist", MAX_PLAYLIST_BYTES)
        if not text.endswith(b"\n") and response.length and not response.complete:
            text = text.rpartition(b"\n")[0]  # its last line was cut short
        try:
            self._playlist = playlist.parse(text.decode("utf-8-sig", errors="replace"))
        except ValueError:
            raise Fault("NotVideo", f"the playlist of {self._name} is malformed") from None
        self._address = response.address

    def _files(self, first: Segment, rest: Iterator[Segment]) -> Iterator[bytes]:
        if first.header:
            header, key = self._fetch(first.header), first.header_key or first.key
            is_sealed = not _is_plain(header)
            yield self._decrypt(header, key, first.number) if key and is_sealed else header
        for segment in itertools.chain([first], rest):
            data = self._fetch(segment.piece)
            yield self._decrypt(data, segment.key, segment.number) if segment.key else data

    def _fetch(self, piece: Piece) -> bytes:
        span = piece.span
        headers = {"Range": f"bytes={span.start}-{span.stop - 1}"} if span else {}
        with self._client.get(self._address.follow(piece.link), headers) as response:
            data = response.read("a segment", MAX_SEGMENT_BYTES)
        return data[span.start : span.stop] if span and response.status != 206 else data

    def _decrypt(self, data: bytes, key: Key, number: int) -> bytes:
        if key.method != "AES-128" or len(secret := self._fetch(Piece(key.link))) != _KEY_BYTES:
            raise Fault("NotVideo", f"{self._name} encrypts its video, and not by plain AES-128")
        # FFmpeg has the cipher, and a data URL is the way to hand it bytes.
        url = f"crypto:data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
        options = {"protocol_whitelist": "crypto,data", "raw_packet_size": "65536"}
        options |= {"key": secret.hex(), "iv": key.vector or f"{number:032x}"}
        with connect(url, self._name, "data", options, self._client.deadline_seconds) as plain:
            return b"".join(map(bytes, plain.packets(plain.container.streams[0])))


def _is_plain(header: bytes) -> bool:
    """Servers list a key before or after the header, whether or not they encrypt it."""
    is_mpeg_ts = set(header[::_TS_PACKET_BYTES]) == {0x47} and not len(header) % _TS_PACKET_BYTES
    return is_mpeg_ts or header[4:8] in (b"ftyp", b"moov") or len(header) % _KEY_BYTES > 0


def _next_segment(listed: Playlist, last: Segment | None) -> Segment | None:
    """The one after `last`, or the newest if that would leave a live stream too far behind."""
    new = [segment for segment in listed.segments if not last or segment.number > last.number]
    if listed.ended or not listed.segments:
        return new[0] if new else None
    newest = listed.segments[-1]
    # A number far below the last one is of a server that has started again.
    if last is None or abs(newest.number - last.number) > MOST_SEGMENTS_BEHIND:
        return newest
    return new[0] if new else None
