"""Video in a container, whose bytes we fetch and FFmpeg only reads."""

import io
from collections.abc import Iterator
from contextlib import closing

from freshframe_inference.camera.connection import (
    PATIENT_START_OPTIONS,
    QUICK_START_OPTIONS,
    connect,
)
from freshframe_inference.camera.decoding import NoVideo
from freshframe_inference.camera.http.client import Client, Response
from freshframe_inference.camera.live import Arrivals
from freshframe_inference.camera.pacing import Pacer, paced
from freshframe_inference.protocol import Fault

# FFmpeg may open nothing, so no name inside the video leads anywhere.
_OPTIONS = {
    "protocol_whitelist": "none",
    "format_whitelist": "mov,matroska,mpegts,flv,avi,h264,hevc",
}
_MOST_REWOUND_BYTES = 2**20


class BodyFile:
    """Chunks as a file. A fault ends it, and is kept to be raised outside FFmpeg."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.fault: Fault | None = None
        self._chunks = chunks
        self._chunk = io.BytesIO()
        self._start = bytearray()

    def read(self, size: int) -> bytes:
        if not (data := self._chunk.read(size)) and not self.fault:
            try:
                self._chunk = io.BytesIO(next(self._chunks, b""))
            except Fault as fault:
                self.fault = fault
            data = self._chunk.read(size)
        if len(self._start) < _MOST_REWOUND_BYTES:
            self._start += data
        return data

    def rewind(self) -> bool:
        """Go back to the first byte, unless too much has been read."""
        if len(self._start) >= _MOST_REWOUND_BYTES:
            return False
        self._chunk, self._start = io.BytesIO(self._start + self._chunk.read()), bytearray()
        return True


class _SeekableBodyFile(BodyFile):
    """For an MP4 file, whose index may be at its end."""

    def __init__(self, client: Client, response: Response, length: int) -> None:
        super().__init__(response.chunks())
        self._client, self._response, self._length = client, response, length
        self._position = self._wanted = 0

    def read(self, size: int) -> bytes:
        if self._wanted >= self._length:
            return b""
        if self._wanted != self._position:
            self._chunks, self._chunk = self._chunks_from(self._wanted), io.BytesIO()
        data = super().read(size)
        self._position = self._wanted = self._wanted + len(data)
        return data

    def seek(self, offset: int, whence: int) -> int:
        self._wanted = max(0, offset + (0, self._wanted, self._length)[whence])
        return self._wanted

    def rewind(self) -> bool:
        return False  # the index has listed every stream

    def tell(self) -> int:
        return self._wanted

    def close(self) -> None:
        self._response.close()

    def _chunks_from(self, start: int) -> Iterator[bytes]:
        self._response.close()
        self._response = self._client.get(self._response.address, {"Range": f"bytes={start}-"})
        unwanted = 0 if self._response.status == 206 else start
        for chunk in self._response.chunks():
            if len(chunk) > unwanted:
                yield chunk[unwanted:]
            unwanted = max(0, unwanted - len(chunk))


def arrivals(client: Client, response: Response) -> Arrivals:
    name, deadline_seconds = response.address.name, client.deadline_seconds
    if response.length is None:
        yield from demux(BodyFile(response.chunks()), name, deadline_seconds)
        return
    # A body of known length is a recording, which would otherwise flash past.
    pacer = Pacer(client.stop)
    response.put_back(head := response.receive())
    if head[4:8] not in (b"ftyp", b"mdat", b"moov"):
        yield from paced(demux(BodyFile(response.chunks()), name, deadline_seconds), pacer)
        return
    with closing(_SeekableBodyFile(client, response, response.length)) as recording:
        yield from paced(demux(recording, name, deadline_seconds), pacer)


def demux(body: BodyFile, name: str, deadline_seconds: float) -> Arrivals:
    try:
        yield from _demux(body, name, _OPTIONS | QUICK_START_OPTIONS, deadline_seconds)
    except NoVideo:
        if not body.rewind():
            raise
        yield from _demux(body, name, _OPTIONS | PATIENT_START_OPTIONS, deadline_seconds)


def _demux(body: BodyFile, name: str, options: dict[str, str], deadline_seconds: float) -> Arrivals:
    try:
        with connect(body, name, None, options, deadline_seconds) as connection:
            for arrival in connection.arrivals():
                if body.fault:
                    break  # what FFmpeg still holds was cut short
                yield arrival
    except Fault as fault:
        raise body.fault or fault from None
    if body.fault:
        raise body.fault
