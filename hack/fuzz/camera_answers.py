"""Fuzz the reading of RTSP and HTTP answers, login challenges and HLS playlists. Needs atheris.

python hack/fuzz/camera_answers.py -max_total_time=600 -rss_limit_mb=1024 -timeout=10
"""

import contextlib
import re
import socket
import sys
import threading
from unittest import mock

import atheris

_FUZZED = [f"freshframe_inference.camera.{name}" for name in ("login", "http", "rtsp.messages")]
with atheris.instrument_imports(include=[*_FUZZED, "freshframe_inference.process", "m3u8"]):
    import m3u8  # noqa: F401

    from freshframe_inference.camera import login
    from freshframe_inference.camera.http import client, playlist
    from freshframe_inference.camera.rtsp import messages
    from freshframe_inference.protocol import Fault
    from freshframe_inference.protocol.address import Address, Login

SAMPLES = [
    b"RTSP/1.0 200 OK\r\nCSeq: 1\r\nContent-Length: 3\r\n\r\nv=0$\0\0\2ab$\1\0\0",
    b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n",
    b"HTTP/1.0 206 OK\r\nContent-Length: 2\r\nContent-Type: image/jpeg\r\n\r\nab",
    b'#EXT-X-KEY:METHOD=AES-128,URI="k",IV=0x2\n#EXT-X-MAP:URI="i"\n#EXT-X-KEY:METHOD=NONE\na',
    b"OPTIONS * RTSP/1.0\nCSeq: 2\n\n",
    b'Basic realm=a, Digest realm="a\\"", nonce="n", qop="auth", algorithm=SHA-256, stale=true',
    b'Digest algorithm=MD5-sess, qop="auth-int", userhash=true, opaque=o',
    b'#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="avc1"\na\n',
    b'#EXT-X-MEDIA-SEQUENCE:1\n#EXT-X-MAP:URI="i",BYTERANGE="1@2"\n#EXTINF:1.5,\n'
    b'#EXT-X-KEY:METHOD=AES-128,URI="k",IV=0x1\n#EXT-X-BYTERANGE:5\na\n#EXT-X-ENDLIST',
]


def check(data: bytes) -> None:
    """The input is a change to a valid answer: which, where, how many bytes go, and what comes."""
    which, at, cut = data[:3].ljust(3, b"\0")
    sample = SAMPLES[which % len(SAMPLES)]
    answer = sample[:at] + data[3:] + sample[at + cut :]
    check_connection(answer, step=1 + which)
    check_http(answer)
    check_challenge(answer.decode("latin-1"))
    check_playlist(answer.decode(errors="replace"))


def check_connection(answer: bytes, step: int) -> None:
    splitter, items = messages.Splitter(), []
    with contextlib.suppress(ValueError):
        for at in range(0, len(answer), step):
            items += splitter.feed(answer[at : at + step])
    for item in items:
        assert isinstance(item, messages.RtspMessage) or item in answer
        assert bytes(item)


def check_http(answer: bytes) -> None:
    ours, theirs = socket.socketpair()
    with ours, theirs, mock.patch.object(client.network, "dial", lambda *_: ours):
        theirs.sendall(answer)
        theirs.shutdown(socket.SHUT_WR)
        with (
            contextlib.suppress(Fault),
            client.Response(Address.parse("http://cam"), {}, threading.Event(), 60) as response,
        ):
            assert len(response.read("a body", 2**20)) <= len(answer)


def check_challenge(header: str) -> None:
    """The tries end, and no answer can carry a header of the server's making."""
    authenticator = login.Authenticator("camera", Login("u", "p"))
    with contextlib.suppress(Fault):
        for _ in range(5):
            authenticator.challenged([header])
            assert not re.search("[\r\n]", authenticator.headers("GET", "/")["Authorization"])
        raise AssertionError("it would try for ever")


def check_playlist(text: str) -> None:
    with contextlib.suppress(ValueError):
        for segment in playlist.parse(text).segments:
            assert segment.number >= 0 and 0 <= segment.seconds <= 60
            span = segment.piece.span
            assert span is None or 0 <= span.start < span.stop


if __name__ == "__main__":
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
