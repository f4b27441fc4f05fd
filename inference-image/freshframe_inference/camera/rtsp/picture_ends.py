"""Tells FFmpeg where each picture of an RTP stream ends, so that it is decoded a frame sooner.

RTP marks a picture's last packet. FFmpeg's parser takes no notice, and waits for the next picture
to begin. So an access unit delimiter, with which any picture may begin, is added to that packet.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from freshframe_inference.camera.rtsp.messages import interleave

_HEAD_BYTES, _RTP_HEADER_BYTES = 4, 12
_LONGEST_BYTES = 2**16 - 16
"""Of a packet that has room to grow."""
_START_CODE = b"\0\0\0\1"
_PADDED, _EXTENDED, _SOURCES, _MARKER, _LAST_FRAGMENT = 0x20, 0x10, 0x0F, 0x80, 0x40
_PICTURES_TO_TRUST = 3
_RTPMAP = re.compile(rb"(?im)^a=rtpmap:(\d+) +(H26[45])/")


def _ends_h264_slice(payload: bytes) -> bool:
    """RFC 6184: a slice that is whole, or the last fragment of one."""
    if (kind := payload[0] & 0x1F) == 28:
        kind = payload[1] & 0x1F if payload[1] & _LAST_FRAGMENT else 0
    return 1 <= kind <= 5


def _ends_h265_slice(payload: bytes) -> bool:
    """RFC 7798: the same."""
    if (kind := payload[0] >> 1 & 0x3F) == 49:
        return bool(payload[2] & _LAST_FRAGMENT) and payload[2] & 0x3F < 32
    return kind < 32


class _Codec(NamedTuple):
    ends_slice: Callable[[bytes], bool]
    delimiter: bytes


_CODECS = {
    b"H264": _Codec(_ends_h264_slice, _START_CODE + b"\x09\xf0"),
    b"H265": _Codec(_ends_h265_slice, _START_CODE + b"\x46\x01\x50"),
}


class PictureEnds:
    """For the first track of this description. Some cameras mark every slice, and are let be."""

    def __init__(self, sdp: bytes = b"") -> None:
        self._codecs = {int(kind): _CODECS[name.upper()] for kind, name in _RTPMAP.findall(sdp)}
        self._marked_timestamp: bytes | None = None
        self._rightly_marked = 0

    def delimit(self, packets: bytes) -> bytes:
        """`packets` are whole, and framed as in an RTSP connection."""
        at = 0
        while self._codecs and at < len(packets):
            start = at + _HEAD_BYTES
            at = start + (packets[start - 2] << 8 | packets[start - 1])
            if packets[start - 3] or at - start < _RTP_HEADER_BYTES:
                continue
            marked = packets[start + 1] & _MARKER
            if marked or self._marked_timestamp is not None:
                delimiter = self._follow(packet := packets[start:at])
                if delimiter:
                    longer = interleave(0, packet + delimiter)
                    packets = packets[: start - _HEAD_BYTES] + longer + packets[at:]
                    at += len(delimiter)
        return packets

    def _follow(self, packet: bytes) -> bytes:
        """Learn whether marks can be trusted. Returns what to add to this packet."""
        timestamp, codec = packet[4:8], self._codecs.get(packet[1] & ~_MARKER)
        if self._marked_timestamp is not None:
            if timestamp == self._marked_timestamp:
                self._codecs = {}
                return b""
            self._marked_timestamp = None
            self._rightly_marked += 1
        at = _RTP_HEADER_BYTES + 4 * (packet[0] & _SOURCES)
        if packet[0] & _EXTENDED:
            at += 4 + 4 * int.from_bytes(packet[at + 2 : at + 4])
        payload = packet[at : at + 3]
        if not (codec and packet[1] & _MARKER and len(payload) == 3 and codec.ends_slice(payload)):
            return b""
        self._marked_timestamp = timestamp
        if self._rightly_marked < _PICTURES_TO_TRUST or len(packet) > _LONGEST_BYTES:
            return b""
        return b"" if packet[0] & _PADDED else codec.delimiter
